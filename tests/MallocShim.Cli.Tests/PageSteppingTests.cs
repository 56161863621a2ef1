using System.Text.Json.Nodes;
using System.Xml.Linq;
using MallocShim.Cli.Replaying;
using MallocShim.Cli.Traces;
using static MallocShim.Cli.Tests.HeapPage;

namespace MallocShim.Cli.Tests;

/// <summary>Following a trace on the heap page, call by call.</summary>
[Slow]
internal sealed class PageSteppingTests
{
    [Test]
    public void EveryCallOfAShortTraceIsNamedAndExplained()
    {
        string[] steps = OfReplay(TwelveCalls, "first-fit")
            .Ask("atEachMoment(() => texts('#when, .note').join('. '))").Texts();
        Assert.That(steps, Has.Length.EqualTo(12));
        Assert.That(
            steps[3..],
            Is.EqualTo((string[])
            [
                "Call 4 of 12: malloc(24) gives block 3. The heap grows by 32 B. Block 3 is at 352.",
                "Call 5 of 12: free(block 0). Block 0 becomes a hole of 208 B.",
                "Call 6 of 12: free(block 2). Block 2 becomes a hole of 112 B.",
                "Call 7 of 12: malloc(90) gives block 4. Block 4 takes 112 B of the hole of 208 B at 0.",
                "Call 8 of 12: malloc(200) gives block 5. The heap grows by 208 B. Block 5 is at 384.",
                "Call 9 of 12: realloc(block 3, 60). Block 3 moves to 112.",
                "Call 10 of 12: free(block 1). Block 1 merges with its free neighbour into a hole of 176 B.",
                "Call 11 of 12: free(block 4). Block 4 becomes a hole of 112 B.",
                "Call 12 of 12: malloc(40) gives block 17. Block 17 takes 48 B of the hole of 112 B at 0.",
            ]));
    }

    [Test]
    public void EachBlockHasABoxWithItsIdSizeAndOffset()
    {
        JsonNode seen = OfReplay(TwelveCalls)
            .Probe("slide(6); answer([boxes(0), boxes(1), all('.piece.changed')].map(each => each.map(labels)));");
        Assert.That(
            seen.AsArray().Select(boxes => string.Join(" | ", boxes.Texts())),
            Is.EqualTo((string[])
            [
                "#4 90 B 0 | free 96 B 112 | #1 24 B 208 | free 112 B 240 | #3 24 B 352",
                "free 208 B 0 | #1 24 B 208 | #4 90 B 240 | #3 24 B 352",
                "#4 90 B 0 | #4 90 B 240",
            ]));
    }

    [TestCase(390)]
    [TestCase(1280)]
    public void BoxesLieApartAndHoldTheirLabelsWhateverTheirSizes(int width)
    {
        JsonNode seen = OfReplay($"a {long.MaxValue} 1\na 900 7000000\n{Churn(30)}", "fast,first-fit").Ask(
            """
            atEachMoment(() => [0, 1].flatMap(policy => boxes(policy).map((box, at, row) => {
              const [outline, name, size] = all("rect:first-of-type, text", box).map(shape => shape.getBBox());
              const next = row[at + 1]?.querySelector("rect").getBBox();
              const overlaps = next?.y === outline.y && next.x <= outline.x + outline.width;
              return overlaps || Math.max(name.width, size.width) > outline.width ? labels(box) : "good";
            }))).flat().concat(labels(boxes(1)[0]))
            """,
            $"--window-size={width},900");
        Assert.That(seen.Texts()[..^1], Has.Length.GreaterThan(1000).And.All.EqualTo("good"));
        Assert.That(seen.Texts()[^1], Is.EqualTo($"#{long.MaxValue} 1 B 0"));
    }

    [Test]
    public void ButtonsAndKeysMoveTheSliderAndThePictures()
    {
        JsonNode seen = OfReplay(TwelveCalls).Probe(
            """
            const press = (key, altKey) => dispatchEvent(new KeyboardEvent("keydown", { key, altKey }));
            const moves = [
              () => {}, () => click("to-first"), () => click("to-previous"), () => click("to-next"),
              () => press("ArrowRight"), () => press("ArrowLeft", true), () => press("ArrowLeft"),
              () => click("to-last"), () => press("ArrowRight"), () => click("to-peak"),
            ];
            answer(moves.map(move => (move(), `${+slider.value + 1} ${texts("#when")[0].split(" ")[1]}`)));
            """);
        int[] calls = [9, 1, 1, 2, 3, 3, 2, 12, 12, 9];
        Assert.That(seen.Texts(), Is.EqualTo(calls.Select(call => $"{call} {call}")));
    }

    [Test]
    public void TheBrowsersBackReturnsToTheSameCall()
    {
        Command replay = OfReplay(TwelveCalls);
        string PathTo(string name) => Path.Combine(replay.Folder!, name);
        replay.Succeed();

        // Headless Chromium cannot dump a page that navigates, so the heap page does that inside a frame. The delay is
        // in virtual time, and lets the browser restore its controls first.
        string leaveAndReturn = Script(
            """
            onload = () => setTimeout(() => {
              if (performance.getEntriesByType("navigation")[0].type === "back_forward")
                return parent.postMessage([slider.value, texts("#when")[0]], "*");
              slide(2);
              location.href = "away.html";
            }, 500);
            """);
        File.WriteAllText(PathTo("heap.html"), File.ReadAllText(PathTo("p.html")) + leaveAndReturn);
        File.WriteAllText(PathTo("away.html"), "<script>onload = () => setTimeout(() => history.back())</script>");
        File.WriteAllText(PathTo("p.html"), "<body><iframe src='heap.html'></iframe>");
        JsonNode seen = new Command("true") { Folder = replay.Folder }
            .Probe("onmessage = event => answer(event.data);", "--virtual-time-budget=20000");
        Assert.That(seen.Texts(), Is.EqualTo((string[])["2", "Call 3 of 12: malloc(100) gives block 2"]));
    }

    [Test]
    public void NothingMovesAsTheCallsGoBy([Values(390, 1280)] int width, [Values(20, 2000)] int blocks)
    {
        string[] layouts = OfReplay(Churn(blocks), "fast,first-fit,best-fit").Ask(
            """
            atEachMoment(() => all("h2, svg, button, input").map(element => {
              const { x, y, height } = element.getBoundingClientRect();
              return [x, y, height];
            }).join(" ") + (document.documentElement.scrollWidth > innerWidth ? " too wide" : ""))
            """,
            $"--window-size={width},900").Texts();
        Assert.That(layouts, Has.Length.GreaterThan(20).And.All.EqualTo(layouts[0]).And.None.Contain("too wide"));
    }

    [TestCase(3, "#2")]
    [TestCase(2000, "free. A cell is")]
    public void AMapIsSavedAsAnSvgFileThatStandsAlone(int blocks, string label)
    {
        JsonNode seen = OfReplay(Churn(blocks)).Probe(
            """
            const when = texts("#when")[0];
            HTMLAnchorElement.prototype.click = function () { answer([this.download, this.href, when]); };
            all(".save")[1].click();
            """);
        string text = Uri.UnescapeDataString($"{seen[1]}".Split(',', 2)[1]);
        XElement picture = XElement.Parse(text);
        XNamespace svg = "http://www.w3.org/2000/svg";
        Assert.Multiple(() =>
        {
            Assert.That($"{seen[0]}", Does.Match(@"^best-fit-call-\d+\.svg$"));
            Assert.That(picture.Name, Is.EqualTo(svg + "svg"));
            Assert.That(
                picture.Descendants(svg + "text").Select(each => each.Value),
                Has.Some.StartWith(label).And.Some.EqualTo($"{seen[2]}"));
            Assert.That(
                picture.Descendants().Where(each => each.Name.LocalName is "rect" or "path")
                    .Select(shape => (string?)shape.Attribute("fill")),
                Is.Not.Empty.And.All.Match("^(#|rgb|white)"));
        });
    }

    [Test]
    public void BlocksKnownByAddressAreNumberedAndKeepTheirNumberWhenTheyMove()
    {
        byte[] text = "= Start\n+ 0x10 0x8\n+ 0x40 0x8\n< 0x10\n> 0x80 0x20\n- 0x40\n+ 0x40 0x9\n- 0x999\n"u8.ToArray();
        using var trace = TraceReader.Open(new MemoryStream(text), "t");
        Assert.That(
            NamedCall.Read(trace, [2, 3, 4, 5, 6]).Select(call => $"{call.Function} {call.Id} {call.Size}"),
            Is.EqualTo((string[])["malloc 2 8", "realloc 1 32", "free 2 0", "malloc 3 9", "free  0"]));
    }
}
