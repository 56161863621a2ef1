using System.Text.Json.Nodes;
using System.Text.RegularExpressions;
using MallocShim.Cli.Comparing;
using MallocShim.Cli.Pages;
using MallocShim.Cli.Replaying;
using static MallocShim.Cli.Tests.HeapPage;

namespace MallocShim.Cli.Tests;

/// <summary>The heap page's figures and sentences, as headless Chromium shows them.</summary>
internal sealed class PageTests
{
    [Test]
    public void TheVerdictNamesWhicheverPolicyHasTheLargerHole()
    {
        // Best fit keeps the largest hole whole at call 7. After call 8, first fit has the larger one.
        const string Trace = "a 0 200\na 1 24\na 2 120\na 3 24\nf 0\nf 2\na 4 56\na 5 136\n";
        string[] verdicts = OfReplay(Trace).Ask("atEachMoment(() => texts('#verdict')[0])").Texts();
        Assert.That(
            (string[])[verdicts[0], verdicts[6], verdicts[7]],
            Is.EqualTo((string[])
            [
                "There is no hole under first-fit and best-fit.",
                "Holes add up to 272 B under each of first-fit and best-fit. "
                    + "The largest hole has 208 B under best-fit, but 144 B under first-fit.",
                "Holes add up to 128 B under each of first-fit and best-fit. "
                    + "The largest hole has 128 B under first-fit, but 64 B under best-fit.",
            ]));
    }

    [TestCase(10)]
    [TestCase(2000)]
    public void EachPolicyHasOneFigureForFreeBytes(int blocks)
    {
        JsonNode seen = OfReplay(Churn(blocks), "fast,best-fit").Ask(
            """
            { maps: texts("#maps figcaption"), holes: texts("#holes figcaption"), shares: texts("td:nth-child(5)"),
              padding: all("#holes figure").map(figure => all(".padding", figure).length) }
            """);
        for (int policy = 0; policy < 2; policy++)
        {
            Match map = Regex.Match($"{seen["maps"]![policy]}", @"of which (.+ free) \((.+)%\)");
            Assert.That($"{seen["holes"]![policy]}", Does.Contain($" {map.Groups[1].Value} in "));
            Assert.That(
                double.Parse(map.Groups[2].Value, null),
                Is.EqualTo(100 * NumberIn(seen["shares"]![policy], "")).Within(0.11));
        }
        Assert.That(seen["padding"]!.ToJsonString(), Is.EqualTo("[1,0]"));
    }

    [Test]
    public void EachPolicyFillsItsOwnPictures()
    {
        // Beside the fast policy's slabs, this heap is tiny.
        string trace = string.Concat(Enumerable.Range(0, 300).Select(id => $"a {id} 24\n")) + "f 7\n";
        JsonNode seen = OfReplay(trace, "fast,best-fit").Probe(
            """
            click("to-last");
            const share = (section, shape) => {
              const picture = all(`#${section} svg`)[1];
              const heightOf = element => element.getBoundingClientRect().height;
              return heightOf(picture.querySelector(shape)) / heightOf(picture);
            };
            answer([share("maps", "g"), share("holes", "rect"), share("curves", "polygon")]);
            """);
        Assert.That(seen.AsArray().Select(share => (double)share!), Has.Exactly(3).InRange(0.75, 1.01));
    }

    [Test]
    public void TheMapsAgreeWithTheTable()
    {
        JsonNode seen = OfCompare(RealJobs.For("sqlite3")).Ask(
            """
            { heaps: texts("td:nth-child(6)"), shares: texts("td:nth-child(7)"), reaches: texts("#curves figcaption"),
              captions: texts("#maps figcaption") }
            """);
        for (int policy = 0; policy < 3; policy++)
        {
            Assert.That(
                NumberIn(seen["reaches"]![policy], " MiB"),
                Is.EqualTo(NumberIn(seen["heaps"]![policy + 1], "")).Within(3).Percent);
            Assert.That(
                NumberIn(seen["captions"]![policy], "%"),
                Is.EqualTo(100 * NumberIn(seen["shares"]![policy + 1], "")).Within(3));
        }
    }

    [TestCase(1.01, 0)]
    [TestCase(1.3, 1)]
    [TestCase(0.7, 1)]
    [TestCase(null, 0)]
    public void AReplayThatStraysFromTheRunIsSaidToHave(double? ratio, int warnings)
    {
        Replay replay = Tool.Replay("a 0 100000\n"u8.ToArray(), Policy.FirstFit);
        var run = new ContenderResult("first-fit", null, [1])
        {
            MedianSeconds = 1,
            PeakHeapBytes = (long?)(ratio * replay.Results[0].PeakHeapBytes),
        };
        Assert.That(
            Page.Of(new Comparison(1, ["job"], 1, [run]), [replay]).Warnings,
            Has.Exactly(warnings).Items.And.All.Contain("but 97.7 KiB in the replay"));
    }

    [Test]
    public void ACommandLineStaysText()
    {
        const string Markup = "</script><img src=x onerror=alert(1)>/* script */\"data\"";
        JsonNode seen = OfCompare("env", "true", Markup, "--ignored")
            .Ask("[all('h1')[0].textContent, all('img').length]");
        Assert.That(seen.Texts(), Is.EqualTo((string[])[$"env true {Markup} --ignored (median of 1 run)", "0"]));
    }

    [TestCase(SamplePoints.MostCallsOfShortTrace)]
    [TestCase(100_000)]
    public void ThePageIsSelfContainedAndSmallWhateverTheTrace(int blocks)
    {
        Command replay =
            OfReplay(string.Concat(Enumerable.Range(0, blocks).Select(id => $"a {id} {id * 37 % 2000}\n")), "all");
        replay.Succeed();
        string page = File.ReadAllText(Path.Combine(replay.Folder!, "p.html"));
        Assert.That(
            (page.Length < 4_000_000, Regex.IsMatch(page, @"\b(src|href)=|url\(|@import")), Is.EqualTo((true, false)));
    }

    [TestCase("f -1\n")]
    [TestCase("a 0 0\nf 0\n")]
    [TestCase("a 0 5000000\nr 0 9000000\na 1 8\nf 0\nr 1 0\n")]
    [Slow]
    public void AnOddTraceIsDrawnWithoutAGapInItsFigures(string trace)
    {
        string[] pages = OfReplay(trace, "all").Ask("atEachMoment(() => all('#pictures')[0].innerHTML)").Texts();
        Assert.That(pages, Has.Length.EqualTo(trace.Count('\n')).And.None.Match("NaN|undefined|Infinity|null"));
    }

    [Test]
    public void AMapCountsHeadersAndSkipsTheGapBetweenMappings()
    {
        Extent[] extents =
        [
            .. Extent.Lay(
                [new(1 << 20, 24, IsFree: false), new((1 << 20) + 32, 40, IsFree: true), new(1 << 30, 16, false)]),
        ];
        Assert.That(
            extents.Select(extent => (extent.Start, extent.Size)), Is.EqualTo([(0L, 32L), (32L, 48L), (80L, 16L)]));
        Assert.That(CellMap.Of(extents).Used, Is.EqualTo((byte[])[255, 255, 255, 255, 0, 0, 0, 0, 0, 0, 255, 255]));
    }

    private static double NumberIn(JsonNode? text, string unit) =>
        double.Parse(Regex.Match($"{text}", $@"([\d.]+){unit}").Groups[1].Value, null);
}
