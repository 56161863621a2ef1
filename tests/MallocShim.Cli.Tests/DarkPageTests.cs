using System.Text.Json.Nodes;
using System.Xml.Linq;

namespace MallocShim.Cli.Tests;

/// <summary>Each page follows the reader's preference for light or dark, and can be read in both.</summary>
[TestFixture(true)]
[TestFixture(false)]
[Slow]
internal sealed class DarkPageTests(bool isDark)
{
    // Contrast is as the WCAG defines it, between each text and the nearest background around it.
    private const string Survey = """
        const lightOf = colour => colour.match(/[\d.]+/g).slice(0, 3)
          .map((level, at) => [0.2126, 0.7152, 0.0722][at] * ((level / 255 + 0.055) / 1.055) ** 2.4)
          .reduce((a, b) => a + b) + 0.05;
        const groundOf = element => {
          const style = getComputedStyle(element);
          const colour = style.backgroundImage.match(/rgb\(.*?\)/)?.[0] ?? style.backgroundColor;
          return colour.startsWith("rgb(") ? colour : groundOf(element.parentElement);
        };
        const isFaint = element => {
          const style = getComputedStyle(element);
          const box = element.matches(".piece text:not(:last-child)") && element.parentElement.querySelector("rect");
          const ground = box ? getComputedStyle(box).fill : groundOf(element);
          const ratio = lightOf(element.matches("text") ? style.fill : style.color) / lightOf(ground);
          return Math.max(ratio, 1 / ratio) < 4.5;
        };
        const written = all("h1, h2, h3, p, td, th, button, text, .heap span").filter(each => each.textContent);
        const grounds = [groundOf(document.body), ...all("#maps svg > rect").map(each => getComputedStyle(each).fill)];
        answer({
          dark: grounds.map(colour => lightOf(colour) < 0.1), texts: written.length,
          faint: written.filter(isFaint).map(element => element.textContent),
        });
        """;

    private string Preference => $"--blink-settings=preferredColorScheme={(isDark ? 0 : 1)}";

    [Test]
    public void TheProfilesPage() => AssertReadable(ProfilePage.Of("shifts"));

    [Test]
    public void TheMapsPage([Values(10, 2000)] int blocks) => AssertReadable(HeapPage.OfReplay(HeapPage.Churn(blocks)));

    [Test]
    public void TheChecksPage()
    {
        string source = Repository.PathTo("tests/allocators/duke.c");
        Command check = Tool.With("check", "--only", "ff_malloc", "--html", "p.html", source);
        AssertReadable(Checked.Failing(check).With("CFLAGS", "-DFAULT=OVERLAP"));
    }

    [Test]
    public void ASavedMap()
    {
        JsonNode address = HeapPage.OfReplay(HeapPage.TwelveCalls).Probe(
            """
            HTMLAnchorElement.prototype.click = function () { answer(this.href); };
            all(".save")[0].click();
            """,
            Preference);
        XElement picture = XElement.Parse(Uri.UnescapeDataString($"{address}".Split(',', 2)[1]));
        XElement First(string name) => picture.Descendants().First(each => each.Name.LocalName == name);
        bool IsDark(XAttribute? colour) => colour!.Value.Split('#')[1][0] < '8';
        Assert.That(
            (IsDark(First("rect").Attribute("fill")), IsDark(First("text").Attribute("style"))),
            Is.EqualTo((isDark, !isDark)));
    }

    private void AssertReadable(Command writer)
    {
        JsonNode seen = writer.Probe(Survey, Preference);
        Assert.Multiple(() =>
        {
            Assert.That(seen["dark"]!.AsArray().Select(each => (bool)each!), Is.All.EqualTo(isDark));
            Assert.That((int)seen["texts"]!, Is.GreaterThan(5));
            Assert.That(seen["faint"].Texts(), Is.Empty);
        });
    }
}
