using MallocShim.Cli.Profiles;
using static MallocShim.Cli.Tests.Profiled;

namespace MallocShim.Cli.Tests;

/// <summary>The library keeps out of the way of a program's descriptors, and still has its figures.</summary>
internal sealed class ProfileDescriptorTests
{
    private static string Program => Tool.Scenario("profile_descriptors.c");

    [TestCase("has_threads")]
    [TestCase("has_a_child_with_threads")]
    [TestCase("has_a_child_without_privileges")]
    public void NothingIsOpenedAmongThreads(string scenario)
    {
        Profiled run = Run(scenario);
        string[] children = Directory.GetFiles(Path.GetDirectoryName(run.Path)!, "p.?*");
        run = run with { Path = children.Except([run.Path]).SingleOrDefault(run.Path) };
        Census census = ProfileReader.Read(run.Path).Census!;
        Assert.That(run.BytesIn("hold"), Is.EqualTo(5 * MiB));
        Assert.That((long?[])[census.Bytes, census.PeakBytes], Has.All.GreaterThan(5 * MiB));
    }

    [Test]
    public void ATraceOpensNothingAmongAChildsThreads()
    {
        Command record = Tool.With("record", "--output", "t", "--", Program, "has_a_child_with_threads");
        record.Succeed();
        Assert.That(Directory.GetFiles(record.Folder!), Has.Length.EqualTo(2));
    }

    [TestCase("keeps_closing_descriptors")]
    [TestCase("takes_each_opened_number")]
    public void ALostFileIsOpenedRarelyAndHarmlessly(string scenario) =>
        Assert.That(Run(scenario).BytesIn("hold"), Is.EqualTo(5 * MiB));

    [TestCase(1024, 500)]
    [TestCase(64, 56)]
    [TestCase(20, 12)]
    public void TheLowNumbersAreTheProgramsUnderAnyLimit(int limit, int lowestKept)
    {
        string line = $"ulimit -n {limit}; exec \"$0\" finds_the_kept_files";
        Profiled run = By(Tool.With("profile", "--output", "p", "--", "sh", "-c", line, Program));
        Assert.That(run.Outcome.Output, Is.EqualTo($"{lowestKept}"), run.Outcome.Errors);
        Assert.That(ProfileReader.Read(run.Path).Census!.Bytes, Is.GreaterThan(5 * MiB));
    }

    private static Profiled Run(string scenario)
    {
        Profiled run = By(Tool.With("profile", "--output", "p", "--", Program, scenario));
        Assert.That(run.Outcome.Status, Is.Zero, run.Outcome.Errors);
        return run;
    }
}
