using MallocShim.Cli.Profiles;
using static MallocShim.Cli.Tests.Profiled;

namespace MallocShim.Cli.Tests;

/// <summary>The library's file stays whole, small and named, whatever the program does.</summary>
internal sealed class ProfileFileTests
{
    private static string Program => Tool.Scenario("profile_file.c");

    [TestCase("is_truncated", 128 + 9)]
    [TestCase("reuses_descriptors", 0)]
    public void AFileThatIsLostIsWrittenAgain(string scenario, int status)
    {
        Profiled run = Run(scenario);
        Assert.That(run.Outcome.Status, Is.EqualTo(status), run.Outcome.Errors);
        Assert.That((run.BytesIn("hold_before"), run.BytesIn("hold_after")), Is.EqualTo((3 * MiB, 5 * MiB)));
    }

    [Test]
    public void NamesNeedNoFreeDescriptor()
    {
        Command profile = Tool.With("profile", "--output", "p", "--", "./program", "has_no_free_descriptor");
        File.Copy(Program, Path.Combine(profile.Folder!, "program"));
        Assert.That(By(profile).BytesIn("main;has_no_free_descriptor;hold_after"), Is.EqualTo(5 * MiB));
    }

    /// <summary>The loader then describes each segment alone, as it does those of Node.js.</summary>
    [Test]
    public void AProgramWithGapsBetweenItsSegmentsHasNames()
    {
        string program = CCompiler.Build(
            "programs/profile_file.c", "-O2", "-fno-builtin", "-pthread", "-no-pie", "-Wl,-z,max-page-size=0x200000");
        Profiled run = By(Tool.With("profile", "--output", "p", "--", program, "reuses_descriptors"));
        Assert.That(run.BytesIn("hold_after"), Is.EqualTo(5 * MiB));
    }

    [Test]
    public void BriefChildrenDoNotCopyTheirParentsStacks()
    {
        Profiled parent = Run("forks_brief_children", "--rate", "1");
        string[] children = [.. Directory.GetFiles(Path.GetDirectoryName(parent.Path)!).Except([parent.Path])];
        Assert.That(children, Has.Length.EqualTo(5));
        Assert.That(
            children.Sum(path => new FileInfo(path).Length), Is.LessThan(new FileInfo(parent.Path).Length / 20));
        Assert.That((parent with { Path = children[0] }).BytesIn("hold_after"), Is.EqualTo(5 * MiB));
    }

    /// <summary>One run's standard deviation is about 9%, so 10% is more than four of the mean's.</summary>
    [Test]
    [Slow]
    public void ThePeakIsNotBiased([Values("fast", "best-fit")] string policy)
    {
        double mean =
            Enumerable.Range(0, 16).Select(_ => Run("churns_at_one_level", "--rate", "128K", "--policy", policy))
            .Average(run => ProfileReader.Read(run.Path).Total(Measure.Peak).Bytes);
        Assert.That(mean, Is.EqualTo(16 * MiB).Within(10).Percent);
    }

    [Test]
    public void ChangesThatHadToWaitAreWrittenWithTheNextOne()
    {
        Profiled run = Run("bursts_and_is_killed");
        Assert.That(run.BytesIn("bursts_and_is_killed ", "allocated"), Is.EqualTo(100_000L * 600 * 1024));
        Assert.That(run.BytesIn("hold_after"), Is.EqualTo(5 * MiB));
    }

    private static Profiled Run(string scenario, params string[] options) =>
        By(Tool.With(["profile", "--output", "p", .. options, "--", Program, scenario]));
}
