using System.Text.Json.Nodes;
using static MallocShim.Cli.Tests.HeapPage;

namespace MallocShim.Cli.Tests;

/// <summary>The places where the heap page could leave a false idea.</summary>
[Slow]
internal sealed class HeapPageClarityTests
{
    [Test]
    public void APolicyThatTimedOutHasNoMapAndNoMark()
    {
        const string Job = "[ \"$MALLOCSHIM_POLICY\" != lifo-fit ] || while :; do :; done";
        Command compare = Tool.With(
            "compare", "--runs", "1", "--timeout", "2", "--policies", "lifo-fit,best-fit", "--html", "p.html", "--",
            "bash", "-c", Job);
        JsonNode seen = Checked.Failing(compare).Ask("[texts('#maps b'), texts('tr')[2], texts('#notes')]");
        Assert.That(seen[0].Texts(), Is.EqualTo((string[])["best-fit"]));
        Assert.That($"{seen[1]}", Does.Match(@"^lifo-fit\s+timed out"));
        Assert.That($"{seen[2]}", Does.Contain("no map for lifo-fit"));
    }

    [Test]
    public void TheQuickestAndTheSmallestAreMarked()
    {
        string[][] rows = [.. OfReplay(TwelveCalls, "fast,first-fit,worst-fit")
            .Ask("all('tr').slice(1).map(row => all('td', row).map(cell => cell.innerText))").AsArray()
            .Select(row => row.Texts())];
        Assert.That(rows.Where(row => row[0].Contains("smallest")).Select(row => row[2]), Has.Some.EndWith(" B"));
        Assert.That(rows[0][0], Does.Not.Contain("smallest"));
        Assert.That(
            double.Parse(rows.First(row => row[0].Contains("quickest"))[1], null),
            Is.EqualTo(rows.Min(row => double.Parse(row[1], null))));
    }

    [Test]
    public void AnOffsetHasOnePlaceUnderAllPolicies([Values(500, 1280)] int width)
    {
        string[] places = OfReplay(TwelveCalls).Ask(
            """
            [...new Set(atEachMoment(() => all(".piece").map(box => {
              const { x, y } = box.querySelector("rect").getBBox();
              return `${all("text", box)[2].textContent} ${x} ${y}`;
            })).flat())]
            """,
            $"--window-size={width},900").Texts();
        Assert.That(places.Select(place => place.Split(' ')[0]), Is.Unique.And.Contain("352"));
    }

    [Test]
    public void AHoleThatWrapsIsJoinedByArrows()
    {
        JsonNode seen = OfReplay($"a 900 900000\n{Churn(20)}f 900\n", "first-fit").Probe(
            """
            click("to-last");
            answer(["rect", ".arrow"].map(shape => all(shape, boxes(0)[0]).length));
            """,
            "--window-size=500,900");
        Assert.That((int)seen[1]!, Is.Positive.And.EqualTo(2 * ((int)seen[0]! - 1)));
    }

    [Test]
    public void NoSentenceMixesUnits()
    {
        string[] sentences = OfReplay("a 0 5000000\na 1 8\na 2 300000\na 3 8\nf 1\nf 2\nf 0\na 4 100\n").Ask(
            """
            atEachMoment(() => texts("figcaption, .note, #verdict").flatMap(text => text.split(". "))).flat()
            """).Texts();
        Assert.That(sentences, Has.Some.Contain(" MiB").And.None.Match(@"\d (B|KiB|MiB)\b.*\d (?!\1)(B|KiB|MiB)\b"));
    }

    [Test]
    public void AnAddressWithNoPictureOpensAtTheNearestAndSaysSo()
    {
        JsonNode seen = OfReplay(Churn(8000)).Probe(
            """
            history.replaceState(null, "", "#call-5001");
            dispatchEvent(new Event("hashchange"));
            const seen = [...texts("#nearest"), slider.getAttribute("aria-valuetext")];
            click("to-next");
            answer([...seen, ...texts("#nearest")]);
            """);
        Assert.That(
            seen.Texts(),
            Is.EqualTo((string[])
                ["The page has no picture of call 5,001. This is the nearest one.", "Call 5,000 of 10,000", ""]));
    }

    [Test]
    public void OneCallIsNotPlural() =>
        Assert.That(
            $"{OfReplay("a 0 8\n").Ask("all('h1, #curves').map(part => part.textContent).join()")}",
            Does.Contain(": 1 call,").And.Not.Contain("1 calls"));
}
