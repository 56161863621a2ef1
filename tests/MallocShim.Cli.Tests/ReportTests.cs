using System.IO.Compression;
using System.Text.Json.Nodes;
using Google.Protobuf;
using MallocShim.Cli.Profiles;
using static MallocShim.Cli.Tests.Profiled;

namespace MallocShim.Cli.Tests;

/// <summary>The reader of profiles on any bytes, and the forms of the report.</summary>
internal sealed class ReportTests
{
    private const string Markup = "</script><img src=x>;$(touch x)\u001b[2J";

    private const string Probe = """
        <script>
        const widths = () => Object.fromEntries([...document.querySelectorAll("#flames button")]
            .map(box => [box.textContent, Math.round(parseFloat(box.style.width))]));
        const seen = { images: document.querySelectorAll("img").length, before: widths() };
        [...document.querySelectorAll("#flames button")].find(box => box.textContent == "run_holder")?.click();
        Object.assign(document.getElementById("search"), { value: "ZEROED" }).dispatchEvent(new Event("input"));
        document.body.textContent = JSON.stringify({
            ...seen, zoomed: widths(), found: document.getElementById("found").textContent,
            marked: [...document.querySelectorAll(".match")].map(box => box.textContent),
            broken: document.getElementById("history").innerHTML.includes("NaN"),
        });
        </script>
        """;

    private static readonly Lazy<Profiled> s_run = new(() => By(Scenario("exits", 1, "--rate", "1")));

    private static byte[] Bytes => File.ReadAllBytes(s_run.Value.Path);

    private static int RecordsEnd => BitConverter.ToInt32(Bytes, 72);

    [Test]
    public void TheJsonHasEachMeasure()
    {
        JsonNode report = Tool.With("report", "--json", s_run.Value.Path).Succeed().Json();
        JsonNode top = report["peak"]!["sites"]![0]!;
        Assert.That(
            $"{report["state"]} {top["frames"]![0]!["function"]} {top["bytes"]} {top["blocks"]} {top["margin_bytes"]}",
            Is.EqualTo($"exited hold_for_a_while {3 * MiB} 768 0"));
        Assert.That(report["history"]!.AsArray().Max(point => (long)point!["live_bytes"]!), Is.AtLeast(8 * MiB));
    }

    [Test]
    public void ThePprofFileHasTheFourSampleTypesAndEveryStack()
    {
        string path = Scratch.NewPath("p.pb.gz");
        Tool.With("report", "--pprof", path, s_run.Value.Path).Succeed();
        using var input = new CodedInputStream(new GZipStream(File.OpenRead(path), CompressionMode.Decompress));
        (int samples, List<string> strings) = (0, []);
        for (uint tag; (tag = input.ReadTag()) != 0;)
        {
            samples += WireFormat.GetTagFieldNumber(tag) == 2 ? 1 : 0;
            if (WireFormat.GetTagFieldNumber(tag) == 6)
                strings.Add(input.ReadString());
            else
                input.SkipLastField();
        }

        Assert.That(samples, Is.EqualTo(Read(Bytes).Sites.Length));
        Assert.That(
            strings, Is.SupersetOf(["alloc_objects", "alloc_space", "inuse_objects", "inuse_space", "hold_small"]));
    }

    [Test]
    public void TheFlameGraphZoomsAndSearches()
    {
        JsonNode seen = Browser.Open(Tool.With("report", "--html", "p.html", s_run.Value.Path), Probe);
        Assert.That(((int)seen["before"]!["hold_zeroed"]!, (int)seen["zoomed"]!["run_holder"]!), Is.EqualTo((40, 100)));
        Assert.That(
            ($"{seen["found"]}", seen["marked"]!.ToJsonString(), (bool)seen["broken"]!),
            Is.EqualTo(("2 MiB in stacks that match", """["hold_zeroed"]""", false)));
    }

    [Test]
    public void ANameStaysText()
    {
        string program = Scratch.NewPath("program");
        new Command("objcopy", "--redefine-sym", $"hold_small={Markup}", Holders, program).Succeed();
        Profiled run = By(Tool.With("profile", "--output", "p", "--", program, "exits").With("SCALE", "4"));
        Assert.That(run.Outcome.Errors, Does.Contain(Markup.Replace('\u001b', '?')));
        Assert.That(run.Folded("live"), Has.Some.Contains(";</script><img src=x>:$(touch x)?[2J "));

        JsonNode seen = Browser.Open(Tool.With("report", "--html", "p.html", run.Path), Probe);
        Assert.That(((int)seen["images"]!, seen["before"]![Markup] != null), Is.EqualTo((0, true)));
    }

    [Test]
    public void AProfileCutAnywhereGivesWhatItHasOrTheCause()
    {
        byte[] whole = Bytes;
        for (int length = 0, end = RecordsEnd; length < end; length += 13)
        {
            try
            {
                Assert.That(Read(whole[..length]).Warnings, Has.Some.Contains("cut short"));
            }
            catch (UserError error)
            {
                Assert.That(error.Message, Does.Contain("cut short"));
            }
        }
    }

    [TestCase(0, 0x20, "p is not a profile")]
    [TestCase(8, 3, "p is a profile of version 3, and this mallocshim reads version 2")]
    [TestCase(79, 0x7f, "p is damaged before byte 1")]
    public void AChangedByteIsRefusedByName(int offset, int value, string message)
    {
        byte[] bytes = Bytes;
        bytes[offset] = (byte)value;
        Assert.That(() => Read(bytes), Throws.TypeOf<UserError>().With.Message.StartsWith(message));
    }

    [Test]
    public void AnyDamageGivesAResultOrAClearError([Values(1, 2)] int seed)
    {
        var random = new Random(seed);
        (byte[] whole, int end, int results) = (Bytes, RecordsEnd, 0);
        for (int round = 0; round < 3000; round++)
        {
            // Most of the file is history, where any bytes will do.
            byte[] bytes = round % 10 == 0 ? Tool.Mutated(whole, random) : [.. whole];
            bytes[random.Next(2) == 0 ? random.Next(200) : end - random.Next(1, 2000)] = (byte)random.Next(256);
            try
            {
                Profile profile = Read(bytes);
                Assert.That(profile.Since(profile).Total(Measure.Live).Bytes, Is.Zero);
                results++;
            }
            catch (UserError error)
            {
                Assert.That(error.Message, Does.Match("^p is (damaged|not a profile|cut short|empty|a profile of)"));
            }
        }

        Assert.That(results, Is.InRange(1, 2999), "The inputs should reach both outcomes.");
    }

    private static Profile Read(byte[] bytes) => ProfileReader.Read(new MemoryStream(bytes), "p");
}
