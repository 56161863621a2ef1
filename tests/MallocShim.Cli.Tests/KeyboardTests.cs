using System.Text.Json.Nodes;

namespace MallocShim.Cli.Tests;

/// <summary>The pages, opened as files on a phone's screen, with the keyboard alone.</summary>
internal sealed class KeyboardTests
{
    private const string Helpers = """
        const text = id => ask(`document.getElementById("${id}").innerText`);
        const tabTo = async id => { while (await ask("document.activeElement.id") !== id) await press("Tab"); };
        const isInSight = element => ask(`{
          const { x, y, width, height } = ${element}.getBoundingClientRect();
          ${element}.contains(document.elementFromPoint(x + width / 2, y + height / 2));
        }`);

        """;

    [Test]
    public void EveryColumnOfTheHeapPageIsInSightAndTheKeysStep()
    {
        JsonNode seen = HeapPage.OfCompare("sh", "-c", "true").UseKeyboard(
            Helpers + """
            const cells = await ask(`[...document.querySelectorAll("td")].map(cell =>
              cell.getBoundingClientRect().right <= innerWidth && cell.scrollWidth <= cell.clientWidth + 1
              && getComputedStyle(cell, "::before").content)`);
            await tabTo("to-first");
            await press("Enter");
            await press("ArrowRight");
            return [cells.includes(false), cells[7], (await text("when")).split(" of ")[0]];
            """);
        Assert.That(seen.Texts(), Is.EqualTo((string[])["false", "\"scatter\"", "Call 2"]));
    }

    [Test]
    public void EnterGoesToAMatchAndTheFocusIsNeverUnderTheBar()
    {
        JsonNode seen = ProfilePage.Of("is_deep").UseKeyboard(
            Helpers + """
            await tabTo("search");
            await write("leaks");
            await press("Enter");
            const seen = [(await text("zoomed")).split(":")[0]];
            seen.push(await isInSight(`document.querySelector("button.match")`));
            for (let box = 0; box < 50; box++)
              await press("Tab");
            const inSight = new Set();
            for (let box = 0; box < 49; box++) {
              await press("Shift+Tab");
              inSight.add(await isInSight("document.activeElement"));
            }
            return [...seen, ...inSight];
            """);
        Assert.That(seen.Texts(), Is.EqualTo((string[])["leaks", "true", "true"]));
    }
}
