namespace MallocShim.Library.Tests;

/// <summary>
/// Under the guard, a correct program runs as it does without, and a wrong one is caught wherever it runs.
/// </summary>
[TestFixture("1")]
[TestFixture("debug")]
[Category(Scenarios.Category)]
[Slow]
internal sealed class GuardTests(string mode)
{
    private static IEnumerable<string> Hosts => Scenarios.In("guard_hosts.c");

    private static IEnumerable<string> Endings => Scenarios.In("guard_endings.c");

    private static IEnumerable<string> Bounds => Scenarios.In("guard_memory.c");

    private static IEnumerable<string> Forks => Scenarios.In("fork.c");

    [Test]
    public void TheGuardGetsAlongWithItsHost([ValueSource(nameof(Hosts))] string scenario)
    {
        bool isCaught = scenario.StartsWith("caught", StringComparison.Ordinal);
        Outcome outcome = Guarded("guard_hosts.c", scenario, mode == "debug" && isCaught ? "all" : mode).RunOrSkip();
        if (!isCaught)
        {
            AssertClean(outcome);
            return;
        }

        Assert.That(outcome.Status, Is.EqualTo(128 + 11));
        Assert.That(
            outcome.Errors, Does.Match("use after free: a.* at 0x[0-9a-f]+, 8 bytes into a freed block of 40 "));
    }

    [Test]
    public void AMistakeEndsTheProgramWhateverItsHandlersDo(
        [ValueSource(nameof(Endings))] string scenario, [Values("abort", "exit")] string action)
    {
        Outcome outcome = Guarded("guard_endings.c", scenario, mode).With("MALLOCSHIM_ON_ERROR", action)
            .With("MALLOCSHIM_STATS", Scratch.NewPath("report")).Run();
        Assert.That((outcome.Status, outcome.Output), Is.EqualTo((action == "exit" ? 2 : 128 + 6, "handled\n")));
        Assert.That(outcome.Errors, Does.Contain("double free"));
    }

    [Test]
    public void TheGuardKeepsLittleMemory([ValueSource(nameof(Bounds))] string scenario) =>
        AssertClean(Guarded("guard_memory.c", scenario, mode).With("MALLOCSHIM_LIMIT", "512M").Run());

    [Test]
    public void ForkWorksAtAnyMoment([ValueSource(nameof(Forks))] string scenario) =>
        AssertClean(Guarded("fork.c", scenario, mode).Run());

    [Test]
    public void ThreadsSurviveTheStressTest() =>
        AssertClean(Guarded("stress.c", "shared_blocks", mode == "1" ? "20" : mode).With("STRESS_SECONDS", "1").Run());

    private static Command Guarded(string program, string scenario, string mode) =>
        Scenarios.Build(program, scenario, Preload.Flags).Preloaded().With("MALLOCSHIM_GUARD", mode);

    private static void AssertClean(Outcome outcome)
    {
        Assert.That(outcome.ErrorLines, Has.All.Match("guarding every block would take|fully checked"));
        Assert.That(outcome.Status, Is.Zero);
    }
}
