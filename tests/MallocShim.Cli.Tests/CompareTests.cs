using System.Text.Json.Nodes;
using MallocShim.Cli.Comparing;

namespace MallocShim.Cli.Tests;

internal sealed class CompareTests
{
    [Test]
    public void ARealProgramGetsEveryFigure([Values("sqlite3", "python3", "gcc")] string program)
    {
        JsonArray results = Tool.With(["compare", "--runs", "2", "--json", "--", .. RealJobs.For(program)]).Succeed()
            .Json()["results"]!.AsArray();
        Assert.That(
            results.Select(result => $"{result!["name"]} {result["seconds"]!.AsArray().Count}"),
            Is.EqualTo(["glibc 2", "fast 2", "best-fit 2", "first-fit 2"]));
        Assert.That(results[0]!["peak_heap_bytes"], Is.Null);
        foreach (JsonNode? result in results.Skip(1))
        {
            Assert.That((long)result!["peak_live_bytes"]!, Is.InRange(1 << 20, (long)result["peak_heap_bytes"]!));
            Assert.That((double)result["free_share"]!, Is.InRange(0, 1));
        }
    }

    [Test]
    public void APipeGetsAPlainTable()
    {
        Outcome outcome = Tool.With(
            "compare", "--policies", "worst-fit,fast", "--against", Repository.Dist("libmallocshim.so"), "--", "ls")
            .Succeed();
        Assert.That(
            outcome.OutputLines[1..6].Select(line => line.Split(' ')[0]),
            Is.EqualTo(["allocator", "glibc", "worst-fit", "fast", "libmallocshim.so"]));
        Assert.That((outcome.Output.Contains('\u001b'), outcome.Errors), Is.EqualTo((false, "")));
    }

    [TestCase("MALLOC_TRIM_THRESHOLD_", "-1", "glibc follows it too")]
    [TestCase("MALLOCSHIM_POLICY", "best-fit", "--policies")]
    public void AVariableThatWouldMisleadGetsAWarning(string name, string value, string words) =>
        Assert.That(
            Tool.With("compare", "--runs", "1", "--", "true").With(name, value).Succeed().ErrorLines,
            Has.Length.EqualTo(1).And.All.Contains(name).And.All.Contains(words));

    [Test]
    public void ATerminalGetsProgressAndTheUsersWordsAsText()
    {
        Prerequisite.Require("script");
        string line = "stty cols 100; \"$TOOL\" compare --runs 1 -- true '[red]x[/]' \"$(printf '\\033]0;title')\"";
        string screen = new Command("script", "-qec", line, "/dev/null").With("TOOL", Repository.Dist("mallocshim"))
            .With("TERM", "xterm").With("SHELL", "/bin/sh").Succeed().Output;
        Assert.That(screen, Does.Contain("Running").And.Contain("true [red]x[/] ?]0;title").And.Contain("best-fit"));
    }

    [Test]
    public void EveryRunGetsTheSameInputAndTheContendersTakeTurns()
    {
        Command compare = Tool.With(
            "compare",
            "--runs",
            "1",
            "--policies",
            "fast",
            "--",
            "sh",
            "-c",
            "echo $(cat) ${MALLOCSHIM_POLICY:-glibc} >>log") with
        { Input = "in" };
        compare.Succeed();
        Assert.That(
            File.ReadAllLines(Path.Combine(compare.Folder!, "log")),
            Is.EqualTo(["in glibc", "in fast", "in fast", "in glibc"]));
    }

    [Test]
    public void TheSameProgramGetsTheSameHeapFigures()
    {
        static string Figures() => string.Join(
            ' ',
            Tool.With("compare", "--runs", "1", "--json", "--", "ls", "/usr/lib").Succeed().Json()["results"]!.AsArray()
                .Select(result => $"{result!["peak_heap_bytes"]} {result["free_share"]} {result["scatter"]}"));
        Assert.That(Enumerable.Range(0, 5).Select(_ => Figures()).Distinct(), Has.Exactly(1).Items);
    }

    [TestCase("exit 1", 0)]
    [TestCase("test -n \"$MALLOCSHIM_POLICY\"", 1)]
    [TestCase("kill -SEGV $$", 1)]
    public void AnIgnoredFailureMustBeGlibcsToo(string script, int status) =>
        Assert.That(
            Tool.With("compare", "--runs", "1", "--ignore-failure", "--", "sh", "-c", script).Run().Status,
            Is.EqualTo(status));

    [Test]
    public void ALibraryWithNoMallocIsRefused() =>
        Assert.That(
            Tool.With("compare", "--against", Repository.Dist("libmymalloc.so"), "--", "ls").Run(),
            Has.Property("Status").EqualTo(2).And.Property("Errors").Contains("defines no malloc"));

    [TestCase(new[] { 1.0, 1.2, 1.4, 1.1, 1.3 }, new[] { 1.25, 1.05, 1.5, 1.15, 1.35 }, true)]
    [TestCase(new[] { 1.0, 1.2, 1.4, 1.1, 1.3 }, new[] { 1.5, 1.6, 1.7, 1.8, 1.9 }, false)]
    [TestCase(new[] { 1.0, 1.1 }, new[] { 3.0, 3.1 }, false)]
    [TestCase(new[] { 1.0 }, new[] { 3.0 }, true)]
    public void ADifferenceInsideTheNoiseIsKnown(double[] first, double[] second, bool areAlike) =>
        Assert.That(Timings.AreAlike(first, second), Is.EqualTo(areAlike));

    [Test]
    public void ARunThatFailsOrTimesOutIsShownAsSuch()
    {
        const string Script = "case $MALLOCSHIM_POLICY in fast) echo broken >&2; exit 3;; "
            + "best-fit) sleep 60;; first-fit) kill -SEGV $$;; esac";
        Outcome outcome = Tool.With("compare", "--runs", "1", "--timeout", "2", "--", "sh", "-c", Script).Run();
        Assert.That(outcome.Status, Is.EqualTo(1));
        Assert.That(
            outcome.Output,
            Does.Match(@"glibc .* 1\.00x.*\nfast +failed.*\nbest-fit +timed out.*\nfirst-fit +failed")
                .And.Contain("exited with status 3: broken").And.Contain("timed out after 2 s")
                .And.Contain("killed by signal 11"));
    }
}
