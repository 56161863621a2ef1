using System.Text;

namespace MallocShim.Cli.Tests;

/// <summary>The recorded form of a trace, and any bytes at all.</summary>
internal sealed class BinaryTraceReaderTests
{
    /// <summary>
    /// A trace of version 1. Users have stored such files, so this must open unchanged in every release.
    /// </summary>
    private static byte[] Version1 => Convert.FromHexString(string.Concat(
        "894D535452414345", "01000000", "28000000", "39300000", "00000000", "6A6F62" + new string('0', 26),
        "01648001", //           malloc(100) = 1024
        "02C80110", //           calloc of 200 = 1152
        "030A0630", //           10 bytes aligned to 64 = 1536
        "04E8073F8002", //       realloc(1024, 1000) = 3072
        "81FFFFFFFF7F", //       a malloc that failed
        "05EF01", //             free(1152)
        "06"));

    [Test]
    public void Version1IsRead()
    {
        Assert.That(Tool.Summary(Version1), Does.StartWith("calls 2 1 1 1 1 1, live 1210, heap"));
        Assert.That(Tool.Replay(Version1), Has.Property("Program").EqualTo("job").And.Property("Warnings").Empty);
    }

    [Test]
    public void ATraceCutAnywhereReplaysAsFarAsItGoes()
    {
        long[] calls = [.. Enumerable.Range(1, Version1.Length - 1).Select(length =>
        {
            Replaying.Replay replay = Tool.Replay(Version1[..length]);
            Assert.That(replay.Warnings, Has.Length.EqualTo(1).And.All.Contains("cut short"));
            return replay.Calls.Total;
        })];
        Assert.That(calls, Is.Ordered);
        Assert.That(calls.Distinct(), Is.EqualTo(Enumerable.Range(0, 7)));
    }

    [Test]
    public void AnUnfinishedRecordAndZerosEndAKilledProgramsTrace() =>
        Assert.That(
            Tool.Summary([.. Version1[..44], 0, 0xc8, 1, .. new byte[5000]]),
            Does.StartWith("calls 1 0 0 0 0 0").And.Contain("cut short"));

    [TestCase(8, 2, "t is a trace of version 2, and this mallocshim reads version 1")]
    [TestCase(15, 0x7f, "t: at byte 8: the trace is damaged: its header cannot have")]
    [TestCase(44, 0x07, "t: at byte 44: the trace is damaged: no record starts with 0x07")]
    [TestCase(44, 0x06, "t: at byte 44: the trace is damaged: bytes follow its end")]
    public void AChangedByteIsRefusedByName(int offset, int value, string message)
    {
        byte[] bytes = Version1;
        bytes[offset] = (byte)value;
        Assert.That(() => Tool.Summary(bytes), Throws.TypeOf<UserError>().With.Message.StartsWith(message));
    }

    [Test]
    [Slow]
    public void AnyBytesGiveAResultOrAClearError(
        [Values("random", "trace", "records", "rep", "mtrace", "gzip")] string kind, [Values(1, 2)] int seed)
    {
        var random = new Random(seed);
        int results = 0, errors = 0;
        for (int round = 0; round < 1500; round++)
        {
            byte[] bytes = kind switch
            {
                "random" =>
                    random.GetItems<byte>([.. Enumerable.Range(0, 256).Select(value => (byte)value)], random.Next(40)),
                "trace" => Tool.Mutated(Version1, random),
                "records" =>
                    [
                        .. Version1[..40],
                        .. random.GetItems<byte>([1, 1, 2, 3, 4, 4, 5, 5, 0x81, 0x84], random.Next(300)),
                    ],
                "mtrace" => Tool.Mutated(Encoding.UTF8.GetBytes(MtraceReaderTests.Clean), random),
                "gzip" when round % 2 == 0 => Tool.Mutated(Tool.Gzipped(Version1), random),
                "gzip" => Tool.Gzipped(Tool.Mutated(Version1, random)),
                _ => Tool.Mutated(
                    Encoding.UTF8.GetBytes("9\n9\na 0 100\na 1 20000000\nr 0\nw 0 7\nf 1\nr 2 0\nf -1\nf 0\n"), random),
            };
            try
            {
                Replaying.Replay replay = Tool.Replay(bytes, Policies.All[round % Policies.All.Length]);
                Assert.That(replay.Results[0].Utilisation ?? 0, Is.InRange(0, 1), Convert.ToHexString(bytes));
                results++;
            }
            catch (UserError error)
            {
                Assert.That(error.Message, Does.Match(@"^t(:\d+: |: at byte \d+: | is )\w"));
                errors++;
            }
        }
        Assert.That(Math.Min(results, errors), Is.Positive, "The inputs should reach both outcomes.");
    }
}
