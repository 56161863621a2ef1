namespace MallocShim.Library.Tests;

/// <summary>The further policies and settings, and the <c>ts_</c> functions, from C.</summary>
[Category(Scenarios.Category)]
internal sealed class VariantTests
{
    private static readonly string[] s_variants =
    [
        "POLICY=worst-fit",
        "POLICY=lifo-fit HAND_OUT=tail",
        "POLICY=good-fit SLACK=64 SPLIT_THRESHOLD=32",
        "POLICY=good-fit UNSPLITTABLE=skip SPLIT_THRESHOLD=56 EXTRA_BYTES=40",
        "POLICY=first-fit HAND_OUT=tail",
        "POLICY=fast HAND_OUT=tail SPLIT_THRESHOLD=100",
    ];

    private static IEnumerable<string> ThreadScenarios => Scenarios.In("course_threads.c");

    private static IEnumerable<string> Results => Scenarios.In("libc_results.c");

    [TestCase("LIBC", "POLICY=first-fit", "lowest front")]
    [TestCase("LIBC", "POLICY=best-fit", "exact whole")]
    [TestCase("LIBC", "POLICY=worst-fit", "largest front")]
    [TestCase("LIBC", "POLICY=lifo-fit", "latest front")]
    [TestCase("LIBC", "POLICY=good-fit", "close whole")]
    [TestCase("LIBC", "POLICY=good-fit SLACK=0", "exact whole")]
    [TestCase("LIBC", "POLICY=good-fit SLACK=256", "latest front")]
    [TestCase("LIBC", "POLICY=lifo-fit HAND_OUT=Tail", "latest tail")]
    [TestCase("LIBC", "POLICY=first-fit SPLIT_THRESHOLD=504", "lowest front")]
    [TestCase("LIBC", "POLICY=first-fit SPLIT_THRESHOLD=505", "lowest whole")]
    [TestCase("WF", "", "largest front")]
    [TestCase("FF", "HAND_OUT=tail", "lowest tail")]
    [TestCase("FF", "SPLIT_THRESHOLD=1K", "lowest whole")]
    [TestCase("FF", "POLICY=lifo-fit", "lowest front")]
    [TestCase("FF", "COURSE_POLICY=lifo-fit HAND_OUT=tail", "latest tail")]
    [TestCase("BF", "COURSE_POLICY=good-fit", "close whole")]
    public void ARequestLandsWhereItsVariantSays(string caller, string options, string place)
    {
        // The holes are made by ff_malloc, so a list that malloc has not used yet is built in address order.
        Command probe = Scenarios.Build(
            "variant_probe.c", "probe", [$"-D{caller}", .. Preload.Flags, .. CCompiler.LinkWith("mallocshim")]);
        Assert.That(With(probe, options).Run(), Is.EqualTo(new Outcome(0, place + "\n", "")));
    }

    [Test]
    public void EachCallGivesGlibcsResult(
        [ValueSource(nameof(s_variants))] string options, [ValueSource(nameof(Results))] string scenario) =>
        With(Scenarios.Build("libc_results.c", scenario, Preload.Flags).Preloaded(), options).AssertPasses();

    [Test]
    [Slow]
    public void ThreadsSurviveTheStressTest([ValueSource(nameof(s_variants))] string options) =>
        With(Scenarios.Build("stress.c", "stress", Preload.Flags).Preloaded(), options).With("STRESS_SECONDS", "0")
            .AssertPasses();

    [Test]
    public void TheThreadFunctionsKeepTheirContract(
        [Values("OLD_NAMES", "LOCK_VERSION", "NOLOCK_VERSION")] string version,
        [ValueSource(nameof(ThreadScenarios))] string scenario) =>
        Scenarios.Build("course_threads.c", scenario, [$"-D{version}", .. CCompiler.CourseFlags]).AssertPasses();

    [TestCase("FF", "COURSE_POLICY=lifo-fit", 0.081)]
    [TestCase("BF", "COURSE_POLICY=good-fit UNSPLITTABLE=skip", 0.031)]
    public void A48ByteHeaderGivesThePublishedFigure(string version, string options, double published)
    {
        var small =
            new Command(CCompiler.Build("workloads/course.c", [$"-D{version}", .. CCompiler.CourseFlags]), "small");
        Assert.That(
            With(small, $"{options} HAND_OUT=tail EXTRA_BYTES=40 SPLIT_THRESHOLD=56").FigureNamed("fragmentation"),
            Is.EqualTo(published).Within(0.0005));
    }

    [Test]
    public void AThreadKitSeesItsHeapInTheBreakAndNolockTakesLittleMore()
    {
        static double Growth(string version) =>
            Scenarios.Build("course_measurement.c", "measure", [$"-D{version}", .. CCompiler.CourseFlags])
                .FigureNamed("growth");
        Assert.That(Growth("NOLOCK_VERSION"), Is.EqualTo(Growth("LOCK_VERSION")).Within(3).Percent);
    }

    private static Command With(Command command, string options) =>
        options.Split(' ', StringSplitOptions.RemoveEmptyEntries).Select(option => option.Split('='))
            .Aggregate(command, (sofar, option) => sofar.With($"MALLOCSHIM_{option[0]}", option[1]));
}
