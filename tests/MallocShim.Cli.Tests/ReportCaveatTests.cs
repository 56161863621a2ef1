using static MallocShim.Cli.Tests.Profiled;

namespace MallocShim.Cli.Tests;

/// <summary>What the report says so that its figures do not mislead.</summary>
internal sealed class ReportCaveatTests
{
    [Test]
    public void ATotalWithNoSampleHasAMarginAndAHint() =>
        Assert.That(
            Report(new MadeProfile().Save()).Output,
            Does.Contain("Still live at exit: 0 B, within 192.0 KiB").And.Contain("--rate 1.")
                .And.Not.Contain("leaked").IgnoreCase);

    [TestCase(1 << 16, "100.0 MiB, within 5.0 MiB", false)]
    [TestCase(4 << 20, "100.0 MiB, within 40.0 MiB", true)]
    public void OnlyAWideMarginHasAHint(int rate, string total, bool hasHint)
    {
        string text = Report(new MadeProfile { Rate = rate, Stacks = [new(1, _ => 100 * MiB)] }.Save()).Output;
        Assert.That(text, Does.Contain($"at exit: {total}").And.Contain($"at the peak: {total}"));
        Assert.That(text, hasHint ? Does.Contain("--rate 256K") : Does.Not.Contain("--rate"));
    }

    [Test]
    public void AChildSaysWhatItInherited() =>
        Assert.That(
            Report(new MadeProfile { Inherited = 7 * MiB, Stacks = [new(1, _ => MiB)] }.Save()).Errors,
            Does.Contain("7.0 MiB is live, inherited from its parent"));

    [Test]
    public void AfterARestartTheNewerFilesAreNamed()
    {
        var first = new MadeProfile();
        string path = first.Save();
        (first with { Start = first.Start + 50 }).Save($"{path}.10");
        (first with { Start = first.Start + 60_000 }).Save($"{path}.20");
        (first with { Start = first.Start + 90_000 }).Save($"{path}.9");
        File.WriteAllBytes($"{path}.30", File.ReadAllBytes(path)[..50]);
        Assert.That(Report(path).Errors, Does.Contain($"newer profiles: {path}.9, {path}.20.\n"));
        Assert.That(Report($"{path}.20").Errors, Does.Contain($"newer profiles: {path}.9.\n"));
        Assert.That(Report($"{path}.9").Errors, Is.Empty);
    }

    [Test]
    public void AGrowthNamesItsBaseAndPeriod()
    {
        var later = new MadeProfile { Stacks = [new(1, time => time / 1000 * MiB)] };
        string earlier = (later with { Milliseconds = 4000 }).Save();
        Assert.That(
            Report("--base", earlier, later.Save()).Output,
            Does.Contain($"in the 6.0 s since {earlier}").And.Contain("Growth in live bytes: 6.0 MiB"));
        Assert.That(Report("--base", later.Save(), earlier).Errors, Does.Contain("the base is the later"));
    }

    [Test]
    public void SamplesThatBothProfilesHaveAddNothingToTheMarginOfAGrowth()
    {
        var later = new MadeProfile { Stacks = [new(1, _ => 900 * MiB), new(2, time => time / 1000 * MiB)] };
        Assert.That(
            Report("--base", (later with { Milliseconds = 6000 }).Save(), later.Save()).Output,
            Does.Contain("Growth in live bytes: 4.0 MiB, within 1.0 MiB"));
    }

    /// <summary>Short stacks cost the most for their bytes. These take 24 MB in a file.</summary>
    [Test]
    public void AGrowthNeedsLittleMoreMemoryThanItsFiles()
    {
        string path = new MadeProfile
        {
            Stacks = [.. Enumerable.Range(1, 100_000).Select(address => new MadeStack(address, _ => MiB))],
        }.Save();
        Outcome outcome = Tool.With("report", "--base", path, path).With("DOTNET_GCHeapHardLimit", "C000000").Succeed();
        Assert.That(outcome.Output, Does.Contain("Growth in live bytes: 0 B"));
    }

    [TestCase("daemon(0, 0); sleep(5);", true)]
    [TestCase("if (fork() != 0) wait(0);", false)]
    public void AProgramThatRunsOnInTheBackgroundIsSaidTo(string body, bool runsOn)
    {
        Outcome outcome = Profile($"#include <unistd.h>\n#include <sys/wait.h>\nint main(void) {{ {body} }}");
        Assert.That(outcome.Errors, runsOn ? Does.Contain("in the background") : Does.Not.Contain("background"));
    }

    [Test]
    public void IgnoredFunctionsGiveWayToTheirCallers()
    {
        Profiled run = By(Scenario("exits", 1, "--rate", "1", "--ignore", "^hold_(small|zeroed)$"));
        Assert.That(run.Outcome.Errors, Does.Not.Contain("hold_zeroed").And.Contain("  run_holder"));
        Assert.That(
            Report("--ignore", "zeroed", run.Path).Output, Does.Not.Contain("hold_zeroed").And.Contain("hold_small"));
    }

    private static Outcome Profile(string source)
    {
        string program = Scratch.NewPath("app");
        new Command("gcc", "-w", "-fno-builtin", Scratch.NewFile("app.c", source), "-o", program).Succeed();
        return Tool.With("profile", "--", program).Succeed();
    }

    private static Outcome Report(params string[] arguments) => Tool.With(["report", .. arguments]).Succeed();
}
