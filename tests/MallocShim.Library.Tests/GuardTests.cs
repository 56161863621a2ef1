namespace MallocShim.Library.Tests;

/// <summary>
/// Under the guard, a correct program runs as it does without, and a wrong one is caught wherever it runs.
/// </summary>
[TestFixture("1")]
[TestFixture("debug")]
[Category(Scenarios.Category)]
internal sealed class GuardTests(string mode)
{
    private static IEnumerable<string> Hosts => Scenarios.In("guard_hosts.c");

    private static IEnumerable<string> Forks => Scenarios.In("fork.c");

    [Test]
    public void TheGuardGetsAlongWithItsHost([ValueSource(nameof(Hosts))] string scenario)
    {
        Outcome outcome = Guarded("guard_hosts.c", scenario, mode == "debug" ? "all" : mode).Run();
        Assume.That(outcome.Status, Is.Not.EqualTo(77));
        if (!scenario.StartsWith("caught", StringComparison.Ordinal))
        {
            AssertClean(outcome);
            return;
        }

        Assert.That(outcome.Status, Is.EqualTo(128 + 11));
        Assert.That(
            outcome.Errors, Does.Match("use after free: a.* at 0x[0-9a-f]+, 8 bytes into a freed block of 40 "));
    }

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
        Assert.That(outcome.ErrorLines, Has.All.Contains("guarding every block would take"));
        Assert.That(outcome.Status, Is.Zero);
    }
}
