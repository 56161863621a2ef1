using System.Text.Json.Nodes;

namespace MallocShim.Cli.Tests;

/// <summary>Recording, and replaying what was recorded.</summary>
internal sealed class RecordTests
{
    [TestCase("every_kind_of_call", "fast")]
    [TestCase("every_kind_of_call", "first-fit")]
    [TestCase("threads_that_pass_blocks", "fast")]
    [TestCase("threads_that_pass_blocks", "best-fit")]
    [TestCase("closing_every_descriptor", "fast")]
    public void AReplayAgreesWithTheRecordedRun(string scenario, string policy) =>
        AssertAgreement(["--policy", policy, "--", Tool.Scenario("recorded.c"), scenario], leastCalls: 8);

    [Test]
    public void AReplayOfARealProgramAgreesWithTheRecordedRun([Values("sqlite3", "python3", "gcc")] string program) =>
        AssertAgreement(["--", .. RealJobs.For(program)], leastCalls: 10_000);

    [Test]
    public void AForkedChildHasATraceOfItsOwnUntilTheNextRecording()
    {
        Command record = Record("a_forked_child", out string trace);
        File.WriteAllText(trace + ".1", "not a trace");
        record.Succeed();
        record.Succeed();

        string child = Directory.GetFiles(record.Folder!).Except([trace, trace + ".1"]).Single();
        Outcome parent = Tool.With("replay", "--json", trace).Succeed();
        Assert.That(
            ((int)parent.Json()["calls"]!["malloc"]!, parent.Errors.Contains(child, StringComparison.Ordinal)),
            Is.EqualTo((100, true)));
        Assert.That(
            Tool.Summary(File.ReadAllBytes(child)), Does.StartWith("calls 500 0 0 0 500 0").And.Contain("forked"));
        Assert.That(File.ReadAllText(trace + ".1"), Is.EqualTo("not a trace"));
    }

    [Test]
    public void AProgramThatAWrapperExecsGetsTheNamedFile()
    {
        Command record =
            Tool.With("record", "--output", "t", "--", "env", Tool.Scenario("recorded.c"), "every_kind_of_call");
        record.Succeed();
        Assert.That(
            Tool.Replay(File.ReadAllBytes(Directory.GetFiles(record.Folder!).Single())).Program,
            Is.EqualTo("recorded"));
    }

    [Test]
    public void AKilledProgramKeepsItsTraceToTheLastCall([Values(1, 1000, 100_000)] int pairs)
    {
        Assert.That(Record("killed", out string trace).With("PAIRS", $"{pairs}").Run().Status, Is.EqualTo(128 + 9));
        Assert.That(
            Tool.Summary(File.ReadAllBytes(trace)),
            Does.StartWith($"calls {pairs} 0 0 0 {pairs} 0").And.Contain("cut short"));
    }

    [Test]
    public void AChildOfARawForkLeavesItsParentsTraceAlone()
    {
        Record("a_child_that_libc_does_not_know_of", out string trace).Succeed();
        Assert.That(Tool.Summary(File.ReadAllBytes(trace)), Does.StartWith("calls 200 0 0 0 200 0"));
    }

    [Test]
    public void ATraceCanGoThroughAPipe()
    {
        const string Line =
            "\"$0\" record --output /dev/stdout -- \"$1\" many_calls | gzip | \"$0\" replay /dev/stdin";
        Assert.That(
            new Command("sh", "-c", Line, Repository.Dist("mallocshim"), Tool.Scenario("recorded.c")).Succeed(),
            Has.Property("Output").Contains("20,000 calls").And.Property("Errors").Empty);
    }

    [TestCase("exec \"$@\"", "/dev/full", "No space left on device")]
    [TestCase("ulimit -f 64; exec \"$@\"", "t", "File too large")]
    public void AFullDiskStopsTheRecordingAndNotTheProgram(string shell, string output, string cause)
    {
        Outcome outcome = Tool.With(
            "record",
            "--output",
            output,
            "--",
            "sh",
            "-c",
            shell,
            "sh",
            Tool.Scenario("recorded.c"),
            "threads_that_pass_blocks").Succeed();
        Assert.That(
            outcome.ErrorLines,
            Is.Not.Empty.And.All.StartsWith("mallocshim: recording has stopped").And.All.EndsWith(cause));
    }

    private static Command Record(string scenario, out string trace)
    {
        Command record = Tool.With("record", "--output", "100%p done", "--", Tool.Scenario("recorded.c"), scenario);
        trace = Path.Combine(record.Folder!, "100%p done");
        return record;
    }

    private static void AssertAgreement(string[] arguments, int leastCalls)
    {
        string reports = Scratch.NewFolder();
        Command record = Tool.With(["record", "--output", "t", .. arguments]).With("MALLOCSHIM_STATS", $"{reports}/%p")
            .With("PYTHONMALLOC", "malloc");
        Assert.That(record.Succeed().Errors, Is.Empty);

        string longest = new DirectoryInfo(record.Folder!).GetFiles().MaxBy(file => file.Length)!.FullName;
        int process = BitConverter.ToInt32(File.ReadAllBytes(longest), 16);
        JsonNode reported = JsonNode.Parse(File.ReadAllText($"{reports}/{process}"))!;
        JsonNode replayed = Tool.With("replay", "--json", longest).Succeed().Json();

        IEnumerable<string> Figures(JsonNode source) =>
            reported["calls"]!.AsObject().Select(call => $"{call.Key} {source["calls"]![call.Key]}")
                .Append($"peak {source["peak_live_bytes"]}");
        Assert.That(Figures(replayed), Is.EqualTo(Figures(reported)));
        Assert.That((int)replayed["calls"]!["total"]!, Is.AtLeast(leastCalls));
        Assert.That(replayed["warnings"]!.AsArray(), Is.Empty);
    }
}
