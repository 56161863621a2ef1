using System.Text.Json.Nodes;
using System.Text.RegularExpressions;
using MallocShim.Cli.Replaying;

namespace MallocShim.Cli.Tests;

/// <summary>The page, as headless Chromium shows it.</summary>
internal sealed class PageTests
{
    // A low large hole and a high small one. First fit spoils the large one, and must then grow.
    private const string Trace = "a 0 8000\na 1 1000\na 2 4000\na 3 1000\nf 0\nf 2\na 4 4000\na 5 8001\nf 5\n";

    // Reads the page as it opens, and again with the slider at its start.
    private const string Probe = """
        <script>
        const texts = query => [...document.querySelectorAll(query)].map(element => element.textContent);
        const freePixels = canvas => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data
            .filter((value, index) => index % 4 == 0 && value > 250).length;
        const look = () => ({
            when: texts("#when")[0], verdict: texts("#verdict")[0], why: !document.getElementById("why").hidden,
            captions: texts("#maps figcaption"), reaches: texts("#curves figcaption"),
            free: [...document.querySelectorAll("canvas")].map(freePixels),
        });
        const seen = {
            title: texts("h1")[0], policies: texts("td:first-child"), plots: texts("svg").length,
            rows: [...document.querySelectorAll("tr")].map(row => [...row.cells].map(cell => cell.textContent)),
            images: texts("img").length, peak: look(),
        };
        Object.assign(document.getElementById("moment"), { value: 0 }).dispatchEvent(new Event("input"));
        const broken = document.getElementById("pictures").innerHTML.includes("NaN");
        document.body.textContent = JSON.stringify({ ...seen, start: look(), broken });
        </script>
        """;

    [Test]
    public void TheMapsShowWhyFirstFitWastesMore()
    {
        JsonNode seen = Open(
            Tool.With(
                "replay", "--policies", "first-fit,best-fit", "--html", "p.html", Scratch.NewFile("t.rep", Trace)));
        Assert.Multiple(() =>
        {
            Assert.That(seen["policies"]!.ToJsonString(), Is.EqualTo("""["first-fit","best-fit"]"""));
            Assert.That(((int)seen["plots"]!, (bool)seen["broken"]!), Is.EqualTo((4, false)));
            Assert.That($"{seen["peak"]!["when"]}", Does.Match("after call 8: 13.7 KiB live"));
            Assert.That($"{seen["start"]!["when"]}", Is.EqualTo("after call 1: 7.81 KiB live"));
            Assert.That(
                $"{seen["peak"]!["verdict"]}", Does.Contain("first-fit has 7.81 KiB in 2 holes, and best-fit has 0 B"));
            Assert.That((int)seen["peak"]!["free"]![0]!, Is.EqualTo(1000).Within(10));
            Assert.That((int)seen["peak"]!["free"]![1]!, Is.Zero);
        });
    }

    [Test]
    public void FirstFitIsBlamedOnlyWhereItHasCutUpAHole()
    {
        const string Kept = "a 0 80000\na 1 100\na 2 40000\na 3 100\nf 0\nf 2\na 4 40000\na 5 200000\n";
        JsonNode seen = Open(Tool.With("replay", "--html", "p.html", Scratch.NewFile("t.rep", Kept)));
        Assert.That(((bool)seen["peak"]!["why"]!, (bool)seen["start"]!["why"]!), Is.EqualTo((true, false)));
    }

    [Test]
    public void TheMapsAgreeWithTheTable()
    {
        JsonNode seen =
            Open(Tool.With(["compare", "--runs", "1", "--html", "p.html", "--", .. RealJobs.For("sqlite3")]));
        static double NumberIn(JsonNode? text, string unit) =>
            double.Parse(Regex.Match($"{text}", $@"([\d.]+){unit}").Groups[1].Value, null);
        for (int policy = 0; policy < 3; policy++)
        {
            JsonNode row = seen["rows"]![policy + 2]!, maps = seen["peak"]!;
            Assert.That(NumberIn(maps["reaches"]![policy], " MiB"), Is.EqualTo(NumberIn(row[5], "")).Within(3).Percent);
            Assert.That(NumberIn(maps["captions"]![policy], "%"), Is.EqualTo(100 * NumberIn(row[6], "")).Within(3));
        }
    }

    [Test]
    public void ACommandLineStaysText()
    {
        const string Markup = "</script><img src=x onerror=alert(1)>/* script */\"data\"";
        JsonNode seen =
            Open(Tool.With("compare", "--runs", "1", "--html", "p.html", "--", "env", "true", Markup, "--ignored"));
        Assert.That(
            ((string)seen["title"]!, (int)seen["images"]!),
            Is.EqualTo(($"env true {Markup} --ignored (median of 1 run)", 0)));
    }

    [Test]
    public void ThePageIsSelfContainedAndSmallWhateverTheTrace()
    {
        IEnumerable<string> operations = Enumerable.Range(0, 100_000)
            .Select(id => $"a {id} {id * 37 % 2000}\n{(id % 100 == 99 ? $"f {id - 50}\n" : "")}");
        Command replay = Tool.With(
            "replay", "--policies", "all", "--html", "p.html", Scratch.NewFile("t.rep", string.Concat(operations)));
        replay.Succeed();
        string page = File.ReadAllText(Path.Combine(replay.Folder!, "p.html"));
        Assert.That(
            (page.Length < 4_000_000, Regex.IsMatch(page, @"\b(src|href)=|url\(|@import")), Is.EqualTo((true, false)));
    }

    [Test]
    public void ASnapshotCountsHeadersAndHolesAndSkipsTheGapBetweenMappings()
    {
        var snapshot = Snapshot.Of(
            1,
            [new(1 << 20, 24, IsFree: false), new((1 << 20) + 32, 40, IsFree: true), new(1 << 30, 8, IsFree: false)]);
        Assert.That(snapshot.Cells, Is.EqualTo((byte[])[255, 255, 255, 255, 0, 0, 0, 0, 0, 0, 255, 255]));
        Assert.That((snapshot.HoleCounts[5], snapshot.HoleBytes.Sum()), Is.EqualTo((1, 40)));
    }

    private static JsonNode Open(Command writer) => Browser.Open(writer, Probe);
}
