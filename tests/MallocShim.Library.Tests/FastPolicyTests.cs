namespace MallocShim.Library.Tests;

/// <summary>What the default policy promises about mistakes, and any policy about resident memory.</summary>
[Category(Scenarios.Category)]
internal sealed class FastPolicyTests
{
    private static IEnumerable<string> Mistakes => Scenarios.In("mistakes.c");

    private static IEnumerable<string> MemoryKinds => Scenarios.In("resident_memory.c");

    private static IEnumerable<string> Purges => Scenarios.In("purging.c");

    private static IEnumerable<string> HugePages => Scenarios.In("huge_pages.c");

    private static IEnumerable<string> Peaks => Scenarios.In("peak_memory.c");

    [Test]
    public void MistakesAreCaughtOrHarmless([ValueSource(nameof(Mistakes))] string scenario) =>
        Scenarios.Build("mistakes.c", scenario, [.. Preload.Flags, .. CCompiler.LinkWith("mallocshim")]).AssertPasses();

    [Test]
    public void ResidentMemoryFollowsUse(
        [ValueSource(nameof(MemoryKinds))] string scenario, [Values("fast", "best-fit")] string policy) =>
        Scenarios.Build("resident_memory.c", scenario, [.. Preload.Flags, "-rdynamic"]).Under(policy).AssertPasses();

    [Test]
    public void ThePurgerKeepsItsRule(
        [ValueSource(nameof(Purges))] string scenario, [Values("fast", "best-fit")] string policy) =>
        Scenarios.Build("purging.c", scenario, [.. Preload.Flags, "-rdynamic"]).Under(policy).AssertPasses();

    [Test]
    public void HugePagesFollowSmallBlocks([ValueSource(nameof(HugePages))] string scenario) =>
        Scenarios.Build("huge_pages.c", scenario, Preload.Flags).Under("fast").AssertPasses();

    [Test]
    public void ProcessorsThatAreOnlyVisibleCostLittleMemory()
    {
        Command threads =
            Scenarios.Build("many_processors.c", "print_the_peak_of_busy_threads", Preload.Flags).Under("fast");
        Assert.That(
            threads.With("PROCESSORS", "64").FigureNamed("peak"),
            Is.LessThan(1.3 * threads.With("PROCESSORS", "2").FigureNamed("peak")));
    }

    [Test]
    public void ThePeakStaysNearWhatIsLive([ValueSource(nameof(Peaks))] string scenario) =>
        Scenarios.Build("peak_memory.c", scenario, Preload.Flags).Under("fast").AssertPasses();
}
