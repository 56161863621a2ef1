using System.Text;

namespace MallocShim.Cli.Tests;

/// <summary>The text form of a trace.</summary>
internal sealed class RepReaderTests
{
    private const string Clean = "20000\n3\n6\n1\na 0 100\na 1 200\nf 0\nr 1 500\na 2 50\nf 1\n";
    private const string Expected = "calls 3 0 0 1 2 0, live 550, heap 640";

    private static readonly Dictionary<string, byte[]> s_spellings = new()
    {
        ["clean"] = Utf8(Clean),
        ["byte-order mark"] = Utf8("\ufeff" + Clean),
        ["UTF-16"] = Encoding.Unicode.GetBytes("\ufeff" + Clean.Replace("\n", "\r\n")),
        ["UTF-16, big-endian"] = Encoding.BigEndianUnicode.GetBytes("\ufeff" + Clean),
        ["UTF-16, no mark"] = Encoding.Unicode.GetBytes(Clean),
        ["CRLF"] = Utf8(Clean.Replace("\n", "\r\n")),
        ["CR"] = Utf8(Clean.Replace("\n", "\r")),
        ["tabs"] = Utf8(Clean.Replace(" ", "\t \t").Replace("\n", " \n\t")),
        ["capitals"] = Utf8(Clean.ToUpperInvariant()),
        ["blank lines"] = Utf8("\n" + Clean.Replace("\n", "\n\n")),
        ["comments"] = Encoding.Latin1.GetBytes("# caf\u00e9\n// f 9\n" + Clean.Replace("\n", " # a 0 1\n")),
        ["no last line end"] = Utf8(Clean.TrimEnd()),
        ["two header lines"] = Utf8(Clean.Replace("20000\n3\n", "")),
        ["absurd header"] = Utf8(Clean.Replace("\n3\n6\n", "\n99999999999999999999999\n2\n")),
        ["writes"] = Utf8(Clean.Replace("f 0\n", "w 0 100\nf 0\n")),
        ["gzip"] = Tool.Gzipped(Utf8(Clean)),
        ["gzip, in two members"] = [.. Tool.Gzipped(Utf8(Clean[..20])), .. Tool.Gzipped(Utf8(Clean[20..]))],
        ["longer than a buffer"] =
            Utf8(Clean.Replace("\n", string.Concat(Enumerable.Repeat("\r\n# padding", 9000)) + "\r\n")),
    };

    private static IEnumerable<string> Spellings => s_spellings.Keys;

    [Test]
    public void EverySpellingGivesTheSameResult([ValueSource(nameof(Spellings))] string spelling) =>
        Assert.That(Tool.Summary(s_spellings[spelling]), Is.EqualTo(Expected));

    [TestCase("f -1", "calls 0 0 0 0 1 0, live 0, heap 0")]
    [TestCase("a 0 0\nf 0", "calls 1 0 0 0 1 0, live 0, heap 48")]
    [TestCase("r 7 100", "calls 0 0 0 1 0 0, live 100, heap 128")]
    [TestCase("a 0 8\nr 0 0\nf 0", "calls 1 0 0 1 1 0, live 8, heap 48")]
    [TestCase("a 0 8\nr 0 0\na 0 8", "calls 2 0 0 1 0 0, live 8, heap 48")]
    [TestCase("a 0 3000000008\nf 0", "calls 1 0 0 0 1 0, live 3000000008, heap 3000000032")]
    [TestCase("a 0 24\na 1\nf 0\nf 1", "calls 2 0 0 0 2 0, live 48, heap 80")]
    [TestCase(
        "3\n1\na 0 8",
        "calls 1 0 0 0 0 0, live 8, heap 48, t is cut short: its header counts 3 operations, and it has 1.")]
    public void TheLaterYearsFormsAreRead(string operations, string summary) =>
        Assert.That(Tool.Summary(Utf8("1\n1\n" + operations)), Is.EqualTo(summary));

    [TestCase("1\n1\nx 0 5", "t:3: unknown operation 'x'")]
    [TestCase("1\r\n1\r\n\r\nf 4", "t:4: free of unknown id 4")]
    [TestCase("a 0 5\nf 0\nf 0", "t:3: free of unknown id 0")]
    [TestCase("a 0 5\na 0 6", "t:2: id 0 is allocated again")]
    [TestCase("a 0 1,000", "t:1: bad number '1,000'")]
    [TestCase("a 0 -5", "t:1: bad number '-5'")]
    [TestCase("a 0 99999999999999999999", "t:1: bad number")]
    [TestCase("12x\n", "t:1: bad number '12x' in the header")]
    [TestCase("1\n2\n3\n4\n5", "t:5: the header has more than 4")]
    [TestCase("a 0", "t:1: expected 'a ID BYTES'")]
    [TestCase("a 0 300000000000", "t:1: a request of 300000000000 bytes is beyond the limit")]
    [TestCase("# nothing", "t is empty")]
    public void BadInputIsRefusedWithItsPlaceAndCause(string text, string message) =>
        Assert.That(() => Tool.Summary(Utf8(text)), Throws.TypeOf<UserError>().With.Message.StartsWith(message));

    [Test]
    public void AnEndlessLineIsRefused([Values] bool isGzipped) =>
        Assert.That(
            () => Tool.Summary(isGzipped ? Tool.Gzipped(new byte[1 << 26]) : new byte[1 << 20]),
            Throws.TypeOf<UserError>().With.Message.Contains("t:1: the line is longer"));

    [Test]
    public void AGzipFileThatIsCutShortIsRefused([Values(5, 20, 40)] int length) =>
        Assert.That(
            () => Tool.Summary(Tool.Gzipped(Utf8(Clean))[..length]),
            Throws.TypeOf<UserError>().With.Message.EndsWith("the gzip data is damaged or cut short."));

    [Test]
    public void InAScriptAnUnknownIdIsNull() =>
        Assert.That(
            (int)Tool.With("replay", "--json", Scratch.NewFile("t.script", "a 0 64\nf 3\nf 0\n")).Succeed()
                .Json()["peak_live_bytes"]!,
            Is.EqualTo(64));

    [Test]
    public void SeveralTracesEndWithEachPolicysMeanAndABadOneIsLeftOut()
    {
        // Their utilisations are 24 / 48 and 96 / 128.
        string[] traces = [.. ((string[])["a 0 24", "x", "a 0 96"]).Select(text => Scratch.NewFile("t.rep", text))];
        Command replay = Tool.With(["replay", "--policies", "best-fit", .. traces]);
        Outcome outcome = replay.Run();
        Assert.Multiple(() =>
        {
            Assert.That(outcome.Output, Does.Match(@"Over 2 traces:\n.*mean utilisation\nbest-fit +0\.625\n$"));
            Assert.That((outcome.Status, outcome.ErrorLines.Length), Is.EqualTo((2, 1)));
            Assert.That(
                (double)replay.Append("--json").Run().Json()["results"]![0]!["mean_utilisation"]!, Is.EqualTo(0.625));
        });
    }

    private static byte[] Utf8(string text) => Encoding.UTF8.GetBytes(text);
}
