using System.Text.Json.Nodes;
using MallocShim.Cli.Profiles;
using static MallocShim.Cli.Tests.Profiled;

namespace MallocShim.Cli.Tests;

/// <summary>From a program's calls to the report's account of its memory.</summary>
internal sealed class ServiceProfileTests
{
    [Test]
    public void AFewRecordsThatPinMuchComeFirstUnderPinned()
    {
        JsonNode report = ReportOn("pins"), top = report["pinned"]!["sites"]![0]!;
        Assert.That(FunctionOf(report["live"]!["sites"]![0]), Is.EqualTo("load_table"));
        Assert.That(FunctionOf(top), Is.EqualTo("keep_record"));
        Assert.That((long)top["bytes"]!, Is.EqualTo(100 * MiB).Within(30).Percent);
        Assert.That((long)report["resident"]!["live_bytes"]!, Is.EqualTo(32 * MiB).Within(10).Percent);
        Assert.That($"{report["notes"]}", Does.Contain("best-fit may help"));
    }

    [Test]
    public void BlocksInTheGapsAreSampledAndCountAsLive()
    {
        JsonNode report = ReportOn("fills_the_gaps"), top = report["live"]!["sites"]![0]!;
        Assert.That(FunctionOf(top), Is.EqualTo("handle_request"));
        Assert.That((long)top["bytes"]!, Is.EqualTo(60 * MiB).Within(30).Percent);
        Assert.That((long)report["resident"]!["live_bytes"]!, Is.EqualTo(92 * MiB).Within(10).Percent);
        Assert.That((long)report["resident"]!["pinned_bytes"]!, Is.InRange(25 * MiB, 50 * MiB));
    }

    [Test]
    public void ASlowLeakIsMarkedBesideACacheAndChurn()
    {
        JsonNode report = ReportOn("leaks_slowly");
        var ages = report["live"]!["sites"]!.AsArray().ToLookup(FunctionOf, site => (double)site!["age_seconds"]!);
        Assert.That(report["growing"]!.AsArray().Select(FunctionOf), Is.EqualTo((string[])["remember_session"]));
        Assert.That(
            ((string[])["handle_request", "remember_session", "load_table"]).Select(name => ages[name].Single()),
            Is.Ordered);
    }

    [Test]
    public void AProgramWithItsOwnMallocIsSaidToHaveOne() =>
        Assert.That(
            TextOn("""
                static char pool[1 << 20];
                void *malloc(unsigned long size) { static long used; return pool + (used += size + 15 & -16) - size; }
                void free(void *block) {}
                int main(void) { return !malloc(64); }
                """),
            Does.Contain("has its own malloc"));

    [TestCase(64, true)]
    [TestCase(1, false)]
    public void MuchMemoryOutsideTheHeapIsPointedOut(int mebibytes, bool isMuch) =>
        Assert.That(
            TextOn($"#include <string.h>\nchar pool[{mebibytes} << 20];"
                + "int main(void) { memset(pool, 1, sizeof pool); }"),
            isMuch ? Does.Contain("Most of the memory") : Does.Not.Contain("Most of").And.Not.Contain("own malloc"));

    /// <summary>Python gives its pools back before it exits, so the last census does not show them.</summary>
    [TestCase("pymalloc", true)]
    [TestCase("malloc", false)]
    public void MemoryThatWasOutsideTheHeapAtThePeakIsPointedOut(string allocator, bool isOutside)
    {
        Prerequisite.Require("python3");
        Outcome outcome = Tool.With("profile", "--", "python3", "-c", "a = ['x' * 300 + str(i) for i in range(200000)]")
            .With("PYTHONMALLOC", allocator).Succeed();
        Assert.That(outcome.Errors, isOutside ? Does.Contain("PYTHONMALLOC=malloc") : Does.Not.Contain("PYTHONMALLOC"));
    }

    /// <summary>
    /// "Outside" is a remainder, so it is left out here. These programs keep next to nothing but files outside the
    /// heap, and so the parts that the library measures must make up the rest of the kernel's figure.
    /// </summary>
    [TestCase("perl", "-e", "$table{$_} = [$_] for 1 .. 200000; delete $table{2 * $_} for 1 .. 90000")]
    [TestCase("python3", "-c", "import ctypes; a = [str(i) * 9 for i in range(600000)]; ctypes.CDLL(None).exit(0)")]
    [TestCase("sqlite3", ":memory:", "create table t as select zeroblob(900) from generate_series(1, 40000)")]
    public void TheMeasuredPartsAddUpToTheKernelsFigure(params string[] command)
    {
        Prerequisite.Require(command[0]);
        Profiled run = By(Tool.With(["profile", "--output", "p", "--", .. command]).With("PYTHONMALLOC", "malloc"));
        Census census = Directory.GetFiles(Path.GetDirectoryName(run.Path)!)
            .Select(path => ProfileReader.Read(path, withStacks: false).Census).MaxBy(each => each?.PeakBytes)!;
        Assert.That(census.PeakBytes, Is.GreaterThan(32 * MiB), run.Outcome.Errors);
        Assert.That(census.InHeap() + census.FileBackedBytes, Is.EqualTo(census.Bytes!.Value).Within(5).Percent);
    }

    private static string FunctionOf(JsonNode? site) => $"{site!["frames"]![0]!["function"]}";

    private static string TextOn(string source)
    {
        string program = Scratch.NewPath("app");
        new Command("gcc", "-w", "-fno-builtin", Scratch.NewFile("app.c", source), "-o", program).Succeed();
        return Tool.With("profile", "--", program).Succeed().Errors;
    }

    private static JsonNode ReportOn(string scenario)
    {
        string service = Tool.Scenario("service.c");
        Profiled run = By(Tool.With("profile", "--output", "p", "--rate", "32K", "--", service, scenario));
        return Tool.With("report", "--json", run.Path).Succeed().Json();
    }
}
