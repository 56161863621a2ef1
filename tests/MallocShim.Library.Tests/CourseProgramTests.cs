namespace MallocShim.Library.Tests;

/// <summary>C programs linked against <c>libmymalloc</c> with the course's own command line.</summary>
[TestFixture("FF")]
[TestFixture("BF")]
[Category(Scenarios.Category)]
internal sealed class CourseProgramTests(string version)
{
    private static IEnumerable<string> Api => Scenarios.In("course_api.c");

    private static IEnumerable<string> Break => Scenarios.In("course_break.c");

    private static IEnumerable<string> Misuses => Scenarios.In("course_misuse.c");

    [Test]
    public void TheFunctionsKeepTheirContract(
        [ValueSource(nameof(Api))] string scenario, [Values("auto", "sbrk", "mmap")] string source) =>
        Build("course_api.c", scenario).With("MALLOCSHIM_SOURCE", source).AssertPasses();

    [Test]
    public void TheBreakIsShared([ValueSource(nameof(Break))] string scenario) =>
        Build("course_break.c", scenario).AssertPasses();

    [Test]
    public void AStaticProgramRuns() =>
        Scenarios.Build(
            "course_break.c", "threads_share_the_heap", [$"-D{version}", "-static", .. CCompiler.CourseFlags])
            .AssertPasses();

    [TestCase("auto", "sbrk mmap")]
    [TestCase("sbrk", "sbrk sbrk")]
    [TestCase(" MMAP ", "mmap mmap")]
    public void TheSourceFollowsTheOption(string option, string aloneThenThreaded) =>
        Assert.That(
            Build("source_probe.c", "probe").With("MALLOCSHIM_SOURCE", option).Run(),
            Is.EqualTo(new Outcome(0, aloneThenThreaded + "\n", "")));

    [Test]
    public void ABadFreeGetsOneLine(
        [ValueSource(nameof(Misuses))] string scenario, [Values("", "report")] string action)
    {
        Outcome outcome = Build("course_misuse.c", scenario).With("MALLOCSHIM_ON_ERROR", action).Run();

        string cause = string.Join(' ', scenario.Split('_').Take(2));
        string start = $"mallocshim: {version.ToLowerInvariant()}_free({outcome.Output.Trim()}): {cause}";
        Assert.That(outcome.ErrorLines, Has.Length.EqualTo(1).And.All.StartsWith(start));
        Assert.That(outcome.Status, Is.EqualTo(action == "report" ? 0 : Outcome.Aborted));
    }

    [TestCase("equal", 0.450, 0.450)]
    [TestCase("small", 0.076, 0.028)]
    [TestCase("large", 0.095, 0.042)]
    public void TheWorkloadsFragmentAsThePolicyShould(string workload, double firstFitLimit, double bestFitLimit)
    {
        string program = CCompiler.Build("workloads/course.c", [$"-D{version}", .. CCompiler.CourseFlags]);
        double fragmentation = Math.Round(new Command(program, workload).FigureNamed("fragmentation"), 3);
        double limit = version == "FF" ? firstFitLimit : bestFitLimit;
        Assert.That(fragmentation, Is.InRange(workload == "equal" ? limit : 0.85 * limit, limit));
    }

    private Command Build(string program, string scenario) =>
        Scenarios.Build(program, scenario, [$"-D{version}", .. CCompiler.CourseFlags]);
}
