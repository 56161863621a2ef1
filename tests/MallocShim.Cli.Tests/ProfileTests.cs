using static MallocShim.Cli.Tests.Profiled;

namespace MallocShim.Cli.Tests;

/// <summary>What the library writes, on programs whose holders are known.</summary>
internal sealed class ProfileTests
{
    private static readonly int[] s_units = [1, 2, 1, 1, 0, 3];

    [Test]
    [Slow]
    public void AtARateOf1TheFiguresAreExact(
        [Values("exits", "is_killed")] string scenario, [Values("fast", "best-fit", "first-fit")] string policy)
    {
        Profiled run = By(Scenario(scenario, 2, "--rate", "1", "--policy", policy));
        Assert.That(run.Outcome.Status, Is.EqualTo(scenario == "exits" ? 0 : 128 + 9));
        Assert.That(run.Outcome.Errors, Does.Contain("exact").And.Contain("hold_zeroed < run_holder"));
        Assert.That(Figures(run), Is.EqualTo(s_units.Select(units => units * 2 * MiB)));
        Assert.That(run.BytesIn("hold_grown", "allocated"), Is.EqualTo(17 * MiB));
    }

    /// <summary>With 800 samples in the smallest site, 20% is more than five standard deviations.</summary>
    [Test]
    public void SamplesGiveEachLargeSiteWithinAFifth([Values("fast", "best-fit")] string policy) =>
        Assert.That(
            Figures(By(Scenario("is_killed", 50, "--rate", "64K", "--policy", policy))),
            Is.EqualTo(s_units.Select(units => units * 50 * MiB)).Within(20).Percent);

    [Test]
    public void TheSuggestedCommandWorksAsItIsPrinted([Values("p", "it's $(a) file")] string name)
    {
        Command profile = Tool.With("profile", "--output", name, "--", "ls");
        string hint = profile.Succeed().ErrorLines[^1].Split("See more with: mallocshim")[1];
        Outcome report = new Command("sh", "-c", $"\"$0\" {hint}", profile.Program) { Folder = profile.Folder }.Run();
        Assert.That((report.Status, report.Output.Contains("Resident:")), Is.EqualTo((0, true)));
    }

    [Test]
    public void CppHasPlainNamesAndLines()
    {
        Prerequisite.Require("g++", "addr2line");
        string program = CCompiler.BuildWith("g++", "programs/holders.cpp", ["-O2", "-g"]);
        Profiled run = By(Tool.With("profile", "--output", "p", "--", program));
        Assert.That(run.BytesIn("main;shop::Stock::fill(int)", "peak"), Is.EqualTo(256 * MiB).Within(2).Percent);
        Assert.That(run.Outcome.Errors, Does.Contain("shop::Stock::fill(int) (holders.cpp:12) < main"));
    }

    [Test]
    public void AForkedChildHasAProfileOfItsOwn()
    {
        Profiled parent = By(Scenario("forks", 1, "--rate", "1"));
        string[] files = Directory.GetFiles(Path.GetDirectoryName(parent.Path)!);
        Profiled child = parent with { Path = files.Single(path => path != parent.Path) };
        Assert.That((parent.BytesIn("hold_small"), parent.BytesIn("hold_zeroed")), Is.EqualTo((MiB, 0)));
        Assert.That((child.BytesIn("hold_small"), child.BytesIn("hold_zeroed")), Is.EqualTo((MiB, 2 * MiB)));
    }

    [Test]
    public void ARunningProgramCanBeReadAndItsGrowthShown()
    {
        Profiled run = By(Scenario("is_watched", 1, "--rate", "1").With("MEANWHILE", "cp p earlier"));
        string earlier = Path.Combine(Path.GetDirectoryName(run.Path)!, "earlier");
        Assert.That(
            Tool.With("report", earlier).Succeed().Output,
            Does.Contain("at the last sample").And.Contain("hold_small"));
        Assert.That(
            (run.BytesIn("hold_small", "live", "--base", earlier), run.BytesIn("hold_z", "live", "--base", earlier)),
            Is.EqualTo((0, 2 * MiB)));
    }

    [Test]
    public void AClosedLibraryKeepsItsNamesUntilItIsRebuilt([Values("sha1", "none")] string buildId)
    {
        Command profile = Scenario("swaps_plugins", 1);
        void Build(string file, string function, int mebibytes)
        {
            string source = Scratch.NewFile(
                "a.c",
                $"#include <stdlib.h>\nvoid *kept; void {function}(void) {{ kept = malloc({mebibytes} << 20); }}");
            new Command(
                "gcc", "-shared", "-fPIC", $"-Wl,--build-id={buildId}", source, "-o", $"{profile.Folder}/{file}")
                .Succeed();
        }

        Build("first.so", "first", 1);
        Build("second.so", "second", 2);
        Profiled run = By(profile);
        Assert.That((run.BytesIn(";first "), run.BytesIn(";second ")), Is.EqualTo((MiB, 2 * MiB)));

        Build("first.so", "other", 3);
        File.Delete($"{profile.Folder}/second.so");
        Outcome report = Tool.With("report", run.Path).Succeed();
        Assert.That(report.Errors, Does.Contain("first.so has changed").And.Contain("second.so cannot be read"));
        Assert.That(report.Output, Does.Contain("first.so+0x").And.Not.Contain("other"));
    }

    [Test]
    public void OddFramesCoroutinesAndWrongTablesAreSurvived()
    {
        Profiled run = By(Scenario("has_odd_stacks", 1, "--rate", "1"));
        Assert.That(run.Outcome.Status, Is.Zero);
        Assert.That(run.BytesIn("main;has_odd_stacks;through_an_odd_frame;hold_small"), Is.EqualTo(MiB));
        Assert.That(run.BytesIn("hold_zeroed"), Is.EqualTo(2 * MiB));
    }

    [Test]
    public void TheFileFollowsTheStacksAndNotTheRunsLength()
    {
        Profiled[] runs = [.. ((int[])[1, 50]).Select(n => By(Scenario("has_many_stacks", n, "--rate", "1")))];
        Assert.That(runs[1].Folded("allocated").Count(line => line.EndsWith(" 5000", default)), Is.EqualTo(1024));
        Assert.That(new FileInfo(runs[1].Path).Length, Is.EqualTo(new FileInfo(runs[0].Path).Length));
    }

    [TestCase("", "/dev/full", "No space left on device")]
    [TestCase("ulimit -f 100;", "p", "File too large")]
    public void AFullDiskStopsTheProfileAndNotTheProgram(string limit, string output, string cause)
    {
        Outcome outcome = Tool.With(
            "profile", "--rate", "1", "--output", output, "--", "sh", "-c", limit + "exec $0 has_many_stacks", Holders)
            .With("SCALE", "1").Succeed();
        Assert.That(outcome.Errors, Does.Match($"profiling has stopped: cannot write .*{cause}"));
    }

    [Test]
    public void ASignalToTheVerbReachesTheCommandAndAReportFollows()
    {
        Outcome outcome = Tool.With("profile", "--", "sh", "-c", "sleep 0.5; kill $PPID; exec sleep 60").Run();
        Assert.That(outcome.Status, Is.EqualTo(128 + 15));
        Assert.That(outcome.Errors, Does.Contain("killed by signal 15").And.Contain("Allocated in all"));
    }

    private static long[] Figures(Profiled run) =>
    [
        .. ((string[])["small", "zeroed", "aligned", "grown", "for_a_while"])
            .Select(name => run.BytesIn($"hold_{name}")),
        run.BytesIn("hold_for_a_while", "peak"),
    ];
}
