using System.Text.Json.Nodes;
using static MallocShim.Cli.Tests.Profiled;

namespace MallocShim.Cli.Tests;

/// <summary>What the report makes of a census, on profiles with chosen figures.</summary>
internal sealed class ResidentReportTests
{
    private static readonly MadeProfile s_pinning = new() { ResidentMiB = [140, 3, 20, 1, 100, 4, 2] };

    [Test]
    public void TheReportOpensWithTheSplit()
    {
        string[] lines = Report(s_pinning).Output.Split('\n');
        Assert.That(lines[2], Is.EqualTo("Resident: 140.0 MiB at exit"));
        Assert.That(lines[6], Does.Match("^100.0 MiB +71% +pinned"));
        Assert.That(lines[9], Does.Match("^ +13.0 MiB +9% +outside the heap: 3.0 MiB"));
    }

    [Test]
    public void TheJsonHasTheSplitAndTheClassesThatAreUsed()
    {
        JsonNode resident = Report(s_pinning, "--json").Json()["resident"]!;
        Assert.That(
            ((string[])["live", "rounding", "pinned", "kept", "tables", "outside", "file_backed"])
                .Select(part => (long)resident[$"{part}_bytes"]! / MiB),
            Is.EqualTo((long[])[20, 1, 100, 4, 2, 13, 3]));
        JsonNode only = resident["size_classes"]!.AsArray().Single()!;
        Assert.That($"{only["slot_bytes"]} {only["slabs"]} {only["pinned_bytes"]}", Is.EqualTo($"64 3 {100 * MiB}"));
    }

    [Test]
    public void SizeClassesAreBehindAnOption()
    {
        Assert.That(Report(s_pinning).Output, Does.Not.Contain("slabs"));
        Assert.That(Report(s_pinning, "--classes").Output, Does.Match("\n64 +3 +3,000 +20.0 MiB +1.0 MiB +100.0 MiB"));
    }

    [TestCase(true, "measured 7.0 s before the exit")]
    [TestCase(false, "days ago, 3.0 s into the run")]
    public void AnOldCensusSaysItsAge(bool hasExited, string age) =>
        Assert.That(Report(s_pinning with { HasExited = hasExited, CensusTime = 3000 }).Output, Does.Contain(age));

    [Test]
    public void WithoutTheKernelsFigureNothingIsSaidOfTheOutside() =>
        Assert.That(
            Report(new MadeProfile { ResidentMiB = [0, 0, 10, 1, 0, 3, 2] }).Output,
            Does.Contain("Resident in the heap: 16.0 MiB").And.Not.Contain("outside"));

    [Test]
    public void SitesThatAgreeWithTheMeasuredTotalAreScaledToItAndAStaleOneIsLeftOut()
    {
        MadeProfile profile = s_pinning with { Stacks = [Pinning(1, 60), Pinning(2, 20), Pinning(3, 50, age: 1)] };
        Assert.That(
            Report(profile, "--folded", "pinned").OutputLines,
            Is.EqualTo((string[])[$"prog+0x1 {75 * MiB}", $"prog+0x2 {25 * MiB}"]));
        Assert.That(Report(profile).Output, Does.Contain("100.0 MiB, measured\n").And.Not.Contain("no sample"));
    }

    [Test]
    public void SitesFarBelowTheMeasuredTotalAreLeftAndTheRestIsNamed()
    {
        MadeProfile profile = s_pinning with { Stacks = [Pinning(1, 10)] };
        JsonNode report = Report(profile, "--json").Json(), site = report["pinned"]!["sites"]![0]!;
        Assert.That(
            ((long)site["bytes"]!, (long)site["margin_bytes"]!, (long)report["unsampled_pinned_bytes"]!),
            Is.EqualTo((10 * MiB, 4 * MiB, 90 * MiB)));
        Assert.That(
            Report(profile).Output, Does.Contain("90.0 MiB is pinned by blocks that had no sample. A finer --rate"));
    }

    [Test]
    public void BestFitIsAdvisedOnlyWhereMuchIsPinned()
    {
        Assert.That(Report(s_pinning).Output, Does.Contain("best-fit may help"));
        Assert.That(Report(new MadeProfile { ResidentMiB = [8, 2, 1, 0, 4, 0, 0] }).Output, Does.Not.Contain("best-"));
    }

    [TestCase("python3", 200, 5, "PYTHONMALLOC=malloc")]
    [TestCase("node", 200, 5, "a runtime's own heap")]
    [TestCase("python3", 400, 390, "mainly mapped files")]
    [TestCase("python3", 12, 5, null)]
    public void MemoryOutsideTheHeapIsExplainedUnlessItIsLittle(string name, int all, int files, string? cause) =>
        Assert.That(
            Report(new MadeProfile { Program = name, ResidentMiB = [all, files, 2, 0, 0, 0, 1] }).Output,
            cause == null ? Does.Not.Contain("Most of the memory") : Does.Match($"Most of the memory.*{cause}"));

    [Test]
    public void TheMetricsAreWellFormedAndLookUpNoNames()
    {
        Outcome outcome = Report(s_pinning with { Program = "a\"b\\c\nd", Stacks = [Pinning(1, 9)] }, "--prometheus");
        const string Process = """program="a\"b\\c?d",pid="77""" + "\"";
        Assert.That(outcome.Errors, Is.Empty);
        Assert.That(
            outcome.OutputLines,
            Is.Unique.And.SupersetOf((string[])
            [
                "# TYPE mallocshim_resident_bytes gauge",
                $"mallocshim_resident_bytes{{{Process},part=\"outside\"}} {13 * MiB}",
                $"mallocshim_class_slots{{{Process},slot_bytes=\"64\"}} 3000",
                $"mallocshim_census_time_seconds{{{Process}}} 1700000010",
            ]));
        Assert.That(
            outcome.OutputLines,
            Has.All.Match("""^(# (HELP|TYPE) \w+ .+|\w+\{(\w+="([^"\\]|\\["\\])*",?)+\} [0-9.]+)$"""));
    }

    [TestCase("--prometheus", "version 1")]
    [TestCase("--classes", "version 1")]
    [TestCase("--folded pinned", "version 1")]
    [TestCase("--prometheus --json", "does not go with --json")]
    [TestCase("--ignore (", "regular expression")]
    [TestCase("--sysroot nowhere", "takes a folder")]
    public void WhatCannotBeGivenIsRefusedInOneLine(string options, string cause)
    {
        Outcome outcome =
            Tool.With(["report", .. options.Split(' '), Repository.PathTo("tests", "released", "version-1.profile")])
                .Run();
        Assert.That((outcome.Status, outcome.Output), Is.EqualTo((2, "")));
        Assert.That(outcome.Errors, Does.Match($"^mallocshim: .*{cause}.*\n$"));
    }

    [Test]
    public void ThePartsAddUpToTheTotal([Values(3, 15, 16, 20)] long total)
    {
        JsonNode resident = Report(new MadeProfile { ResidentMiB = [total, 2, 10, 1, 0, 3, 2] }, "--json")
            .Json()["resident"]!;
        string[] parts = ["live", "rounding", "pinned", "kept", "tables", "outside"];
        Assert.That(parts.Sum(part => (long)resident[$"{part}_bytes"]!), Is.EqualTo(total * MiB));
        Assert.That((long)resident["size_classes"]![0]!["live_bytes"]!, Is.EqualTo((long)resident["live_bytes"]!));
    }

    [Test]
    public void BeforeTheFirstCensusThereIsNoSplit()
    {
        JsonNode report = Report(s_pinning with { HasCensus = false }, "--json").Json();
        Assert.That((JsonNode?[])[report["resident"], report["pinned"]], Has.All.Null);
    }

    private static MadeStack Pinning(int address, int mebibytes, int age = 0) =>
        new(address, _ => MiB) { Pinned = (MadeProfile.CensusNumber - age, mebibytes * MiB, 25) };

    private static Outcome Report(MadeProfile profile, params string[] options) =>
        Tool.With(["report", .. options, profile.Save()]).Succeed();
}
