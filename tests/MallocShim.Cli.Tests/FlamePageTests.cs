using System.Text.Json.Nodes;

namespace MallocShim.Cli.Tests;

/// <summary>The controls and the layout of a profile's page, as headless Chromium shows them.</summary>
internal sealed class FlamePageTests
{
    [Test]
    public void ATallGraphPassesUnderTheControls()
    {
        JsonNode seen = ProfilePage.Of("is_deep").LookInFrame(
            1280,
            """
            scrollTo(0, document.documentElement.scrollHeight);
            const { x, y } = field.getBoundingClientRect();
            tell(document.elementsFromPoint(x + 5, y + 5).map(element => element.id).filter(id => id));
            """);
        Assert.That(seen.Texts(), Is.EqualTo((string[])["search", "controls", "flames"]));
    }

    [Test]
    public void TheBrowsersBackReturnsToTheSameMeasureZoomAndSearch()
    {
        Command report = ProfilePage.Of("shifts");
        File.WriteAllText(
            Path.Combine(report.Folder!, "away.html"),
            "<script>onload = () => setTimeout(() => history.back())</script>");

        // The delay is in virtual time, and lets the browser restore its controls first.
        JsonNode seen = report.LookInFrame(
            1280,
            """
            onload = () => setTimeout(() => {
              if (performance.getEntriesByType("navigation")[0].type === "back_forward")
                return tell([menu.value, field.value, ...texts("#found, #zoomed, #heading")]);
              choose("allocated");
              flame("leaks").click();
              type("moves");
              location.href = "away.html";
            }, 500);
            """);
        Assert.That(
            string.Join('|', seen.Texts()),
            Does.StartWith("allocated|moves|20 MiB in stacks that match|leaks: 4 MiB").And.Contain("|Allocated"));
    }

    [Test]
    public void APhoneShowsEachCallSiteAndTheWholeNameOfATappedFunction()
    {
        JsonNode seen = ProfilePage.Of("is_deep").LookInFrame(
            390,
            """
            all("#flames button").find(box => box.textContent.startsWith("descends")).click();
            const isCut = element =>
              element.getBoundingClientRect().right > innerWidth || element.scrollWidth > element.clientWidth + 1;
            const names = all("td, #zoomed").filter(element => element.textContent.includes("descends"));
            tell([names.length, [document.documentElement, ...names, ...all("td")].filter(isCut).length]);
            """);
        Assert.That(seen.Texts(), Is.EqualTo((string[])["2", "0"]));
    }

    [Test]
    public void ASearchIsTrimmedAndMatchesFiles()
    {
        JsonNode seen = ProfilePage.Of("is_deep").Look(
            """
            answer(["  LEAKS ", "descends", "growers.c", "   ", "all"].map(words => {
              type(words);
              return `${flame("leaks").className}|${flame("all").className}|${texts("#found")}`;
            }));
            """);
        const string Found = "4 MiB in stacks that match";
        Assert.That(
            seen.Texts()[..4], Is.EqualTo((string[])[$"match||{Found}", $"||{Found}", $"match||{Found}", "||"]));
        Assert.That(seen.Texts()[4], Does.StartWith("||"), "The root is no function.");
    }

    [Test]
    public void AFunctionsWidthAndFigureAreItsNetGrowth()
    {
        JsonNode seen = ProfilePage.Of("shifts", "--base", "base").Look(
            """
            const drawn = ["moves", "shrinks", "trades", "grows", "leaks"].map(flame).filter(box => box)
              .map(box => `${box.title.split(" (")[0]}, ${(filled(box) / filled(flame("leaks"))).toFixed(2)}`);
            answer([...drawn, ...["moves", "shrinks"].flatMap(words => (type(words), texts("#found")))]);
            """);
        Assert.That(
            seen.Texts(),
            Is.EqualTo((string[])
            [
                "trades: 1 MiB net growth, 0.25", "grows: 4 MiB net growth, 1.00", "leaks: 4 MiB net growth, 1.00",
                "0 B in stacks that match", "-3 MiB in stacks that match",
            ]));
    }

    [Test]
    public void AFunctionThatGrewIsDrawnThoughTheProgramShrank()
    {
        JsonNode seen = ProfilePage.Of("shrinks_in_all", "--base", "base").Look(
            """answer(["all", "leaks"].map(flame).map(box => `${box.dataset.bytes} ${filled(box) > 100}`));""");
        Assert.That(seen.Texts(), Is.EqualTo((string[])["-16 MiB false", "4 MiB true"]));
    }

    [Test]
    public void AGrowthNamesItsBaseAndPeriod()
    {
        Command report = ProfilePage.Of("shifts", "--base", "<img src=x>");
        File.Move(Path.Combine(report.Folder!, "base"), Path.Combine(report.Folder!, "<img src=x>"));
        Assert.That(
            report.Look("""answer(texts("#base, img"));""").Texts(),
            Has.Exactly(1).Items.And.All.Match(@"^Growth in the [\d.]+ m?s since <img src=x>$"));
    }

    [Test]
    public void FoldedStacksJoinEqualNamesBeforeTheyDropThoseThatShrank()
    {
        string[] lines = ProfilePage.Of("shifts", "--base", "base", "--folded", "live").Succeed().OutputLines;
        Assert.That(lines, Has.None.Contain(";moves ").And.One.EndsWith($";leaks {4 * Profiled.MiB}"));
    }

    [TestCase(1)]
    [TestCase(128)]
    [Slow]
    public void AVastProfileGivesASmallPageWithTrueFigures(int depth)
    {
        // No two stacks share a frame. The last has as many bytes as all the others.
        const int Frames = 200_000;
        int stacks = Frames / depth;
        Command report = Tool.With("report", "--html", "p.html", WriteProfile(stacks, depth));
        JsonNode seen = report.Look(
            """answer([all("#pruned")[0].hidden, ...all("#flames button").slice(0, 2).map(box => box.title)]);""");
        Assert.Multiple(() =>
        {
            Assert.That(new FileInfo(Path.Combine(report.Folder!, "p.html")).Length, Is.LessThan(3_000_000));
            Assert.That(seen.Texts()[0], Is.EqualTo("false"));
            Assert.That(seen.Texts()[2], Does.StartWith($"gone+0x{stacks * depth:x}: ").And.Contain(", 50.0%"));
        });
    }

    /// <summary>A file of version 1, word by word.</summary>
    private static string WriteProfile(int stacks, int depth)
    {
        const int RecordsOffset = 128, FileRecordSize = 56;
        int siteSize = 120 + (8 * depth);
        string path = Scratch.NewPath("vast.profile");
        using var file = new BinaryWriter(File.Create(path));
        void Write(params long[] words) => Array.ForEach(words, file.Write);

        file.Write((byte[])[0x89, .. "MSPROFS"u8]);
        Write(1 + (40L << 32), 1, 'v', 0);
        Write(88, 1, RecordsOffset, RecordsOffset, RecordsOffset + FileRecordSize + (stacks * siteSize));
        Write(1, 0, 0, 0, 1, 1);
        Write(1, FileRecordSize, 0, 0, 0, 8);
        file.Write("/no/gone"u8);
        for (int stack = 0; stack < stacks; stack++)
        {
            long[] amount = [stack == stacks - 1 ? stack * 100L : 100, 1024, 1, 0];
            Write([2, siteSize, .. amount, .. amount, .. amount, 0]);
            Write([.. Enumerable.Range((stack * depth) + 1, depth).Select(address => (long)address)]);
        }

        return path;
    }
}
