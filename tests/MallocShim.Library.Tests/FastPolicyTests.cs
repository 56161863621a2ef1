namespace MallocShim.Library.Tests;

/// <summary>What the default policy promises about mistakes, and any policy about resident memory.</summary>
[Category(Scenarios.Category)]
internal sealed class FastPolicyTests
{
    private static IEnumerable<string> Mistakes => Scenarios.In("mistakes.c");

    private static IEnumerable<string> Gaps => Scenarios.In("gaps.c");

    private static IEnumerable<string> MemoryKinds => Scenarios.In("resident_memory.c");

    private static IEnumerable<string> Purges => Scenarios.In("purging.c");

    private static IEnumerable<string> FreePages => Scenarios.In("free_pages.c");

    private static IEnumerable<string> LargeBlocks => Scenarios.In("large_blocks.c");

    private static IEnumerable<string> Background => Scenarios.In("background.c");

    private static IEnumerable<string> HugePages => Scenarios.In("huge_pages.c");

    private static IEnumerable<string> Peaks => Scenarios.In("peak_memory.c");

    [Test]
    public void MistakesAreCaughtOrHarmless([ValueSource(nameof(Mistakes))] string scenario) =>
        Scenarios.Build("mistakes.c", scenario, [.. Preload.Flags, .. CCompiler.LinkWith("mallocshim")]).AssertPasses();

    [Test]
    public void GapsAreLent([ValueSource(nameof(Gaps))] string scenario) =>
        Scenarios.Build("gaps.c", scenario, [.. Preload.Flags, .. CCompiler.LinkWith("mallocshim")]).AssertPasses();

    [Test]
    public void ResidentMemoryFollowsUse(
        [ValueSource(nameof(MemoryKinds))] string scenario, [Values("fast", "best-fit")] string policy) =>
        Scenarios.Build("resident_memory.c", scenario, [.. Preload.Flags, "-rdynamic"]).Under(policy).AssertPasses();

    [Test]
    public void ThePurgerKeepsItsRule(
        [ValueSource(nameof(Purges))] string scenario, [Values("fast", "best-fit")] string policy) =>
        Scenarios.Build("purging.c", scenario, [.. Preload.Flags, "-rdynamic"]).Under(policy).AssertPasses();

    [Test]
    public void OneRecordKnowsTheFreePages(
        [ValueSource(nameof(FreePages))] string scenario, [Values("fast", "best-fit")] string policy) =>
        Scenarios.Build("free_pages.c", scenario, [.. Preload.Flags, "-rdynamic"]).Under(policy).AssertPasses();

    [Test]
    [Slow]
    public void LargeBlocksKeepTheirBounds([ValueSource(nameof(LargeBlocks))] string scenario) =>
        Scenarios.Build("large_blocks.c", scenario, Preload.Flags).Under("fast").AssertPasses();

    [Test]
    [Slow]
    public void TheBackgroundThreadKeepsOutOfTheWay([ValueSource(nameof(Background))] string scenario) =>
        Scenarios.Build("background.c", scenario, Preload.Flags).Preloaded().With("MALLOCSHIM_BACKGROUND", "on")
            .AssertPasses();

    [Test]
    public void ByDefaultNoThreadIsStarted() =>
        Assert.That(
            Scenarios.Build("background.c", "print_whether_there_is_one", Preload.Flags).Preloaded()
                .FigureNamed("threads"),
            Is.Zero);

    [Test]
    [Slow]
    public void ARandomProgramTakesLittleMoreThanUnderGlibc([Range(1, 8)] int seed)
    {
        Dictionary<string, double> glibcs = RandomProgram.Run(seed, preload: "");
        Dictionary<string, double> ours = RandomProgram.Run(seed, Repository.Dist("libmallocshim.so"));
        Assert.That(RandomProgram.Allowances.Where(each => each.ShareUsed(ours, glibcs) > 1), Is.Empty);
    }

    [Test]
    public void HugePagesFollowSmallBlocks([ValueSource(nameof(HugePages))] string scenario) =>
        Scenarios.Build("huge_pages.c", scenario, Preload.Flags).Under("fast").AssertPasses();

    [Test]
    public void AnExactPolicyGetsHugePagesToo() =>
        Scenarios.Build("huge_pages.c", "a_small_heap_has_none_and_a_larger_one_soon_does", Preload.Flags)
            .Under("best-fit").AssertPasses();

    [Test]
    public void ProcessorsThatAreOnlyVisibleCostLittleMemory()
    {
        Command threads =
            Scenarios.Build("many_processors.c", "print_the_peak_of_busy_threads", Preload.Flags).Under("fast");
        double MeanPeak(string processors) =>
            Enumerable.Range(0, 3).Average(_ => threads.With("PROCESSORS", processors).FigureNamed("peak"));
        Assert.That(MeanPeak("64"), Is.LessThan(1.3 * MeanPeak("2")));
    }

    [Test]
    public void ThePeakStaysNearWhatIsLive([ValueSource(nameof(Peaks))] string scenario) =>
        Scenarios.Build("peak_memory.c", scenario, Preload.Flags).Under("fast").AssertPasses();
}
