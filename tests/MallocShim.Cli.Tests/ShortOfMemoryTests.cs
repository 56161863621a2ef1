using System.Text.Json.Nodes;

namespace MallocShim.Cli.Tests;

/// <summary>The command under a limit on its memory.</summary>
internal sealed class ShortOfMemoryTests
{
    private const string SmallLimit = "-d 65536";

    private static readonly Lazy<string> s_longTrace = new(() =>
        Scratch.NewFile("long.rep", string.Concat(Enumerable.Range(0, 3_000_000).Select(id => $"a {id} 1\n"))));

    [Test]
    public void AReportThatRunsOutIsOneLine([Values(SmallLimit, "-v 200000")] string limit)
    {
        IEnumerable<(int, long)[]> stacks = Enumerable.Range(0, 30_000)
            .Select(stack => Enumerable.Range(stack * 100, 100).Select(address => (0, (long)address)).ToArray());
        AssertOneLine(Within(limit, "report", OneByteProfile.Save("app", [new("/gone", "", 0, 0)], stacks)));
    }

    [Test]
    public void AReplayThatRunsOutIsOneLine() =>
        AssertOneLine(Within(SmallLimit, "replay", "--policies", "fast", s_longTrace.Value));

    [Test]
    public void InABatchTheTraceThatRanOutIsNamed()
    {
        Outcome outcome = Within(
            SmallLimit, "replay", "--policies", "fast", Scratch.NewFile("short.rep", "a 0 8\n"), s_longTrace.Value);
        Assert.That(outcome.Status, Is.EqualTo(2));
        Assert.That(outcome.ErrorLines, Has.One.Items.And.All.Contains("long.rep: out of memory"));
        Assert.That(outcome.Output, Does.Contain("Over 1 trace:"));
    }

    [Test]
    public void ARefusedTraceIsNamedAndTheOthersKeepTheirMean()
    {
        string vast = Scratch.NewFile("vast.rep", "a 0 16\na 1 200000000000\n");
        string[] replay = ["replay", "--policies", "best-fit", Scratch.NewFile("one.rep", "a 0 512\n"), vast];
        Outcome outcome = Within("-d 2000000", replay);
        Assert.That(outcome.Errors, Does.Contain($"refused 1 requests of {vast}"));
        Assert.That(outcome.Output, Does.Contain($"Over 1 trace, without {vast}:"));

        JsonNode score = Within("-d 2000000", [.. replay, "--json"]).Json();
        Assert.That(
            ((double)score["results"]![0]!["mean_utilisation"]!, $"{score["left_out"]![0]}"),
            Is.EqualTo(((double)score["traces"]![0]!["results"]![0]!["utilisation"]!, vast)));
    }

    private static Outcome Within(string limit, params string[] arguments) =>
        new Command("sh", ["-c", $"ulimit {limit}; exec \"$0\" \"$@\"", Tool.With().Program, .. arguments]).Run();

    private static void AssertOneLine(Outcome outcome)
    {
        Assert.That(outcome.ErrorLines, Has.One.Items.And.All.StartsWith("mallocshim: out of memory"));
        Assert.That(outcome.Status, Is.EqualTo(2));
    }
}
