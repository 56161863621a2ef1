using System.Text.Json.Nodes;
using static MallocShim.Cli.Tests.Checked;

namespace MallocShim.Cli.Tests;

/// <summary>A check's page shows where the fault is, at any width.</summary>
internal sealed class CheckPageTests
{
    private const string Probe = """
        <script>
        const all = query => [...document.querySelectorAll(query)];
        const width = document.documentElement.clientWidth;
        document.body.textContent = JSON.stringify({
            numbers: all(".calls td:first-child").map(cell => cell.textContent).join(),
            weights: all(".calls td:nth-child(2)").map(cell => getComputedStyle(cell).fontWeight).join(),
            red: all(".faulty .clash").map(box => box.getBoundingClientRect())
                .filter(box => box.width >= 3 && box.right <= width).length,
            keys: all(".key").length, text: document.body.innerText,
        });
        </script>
        """;

    [TestCase("duke.c", "ff_malloc", "FAULT=NO_MERGE_WITH_PREVIOUS")]
    [TestCase("duke.c", "bf_malloc", "FAULT=FIRST_FOR_BEST")]
    [TestCase("duke.c", "ff_malloc", "FAULT=CRASH")]
    [TestCase("plain.c", "malloc", "FAULT=SHORT_COPY")]
    [Slow]
    public void TheFaultyRowIsMarkedAndItsRedIsInViewOnAPhone(string file, string allocator, string settings)
    {
        JsonNode seen = Browser.Open(
            Failing(Check(file, settings, "--only", allocator, "--html", "p.html")), Probe, "--window-size=390,800");
        Assert.That(seen.Text("numbers"), Does.StartWith("1,2"));
        Assert.That(seen.Text("weights"), Does.Match("^(400,)+700$"));
        Assert.That((int)seen["red"]!, Is.Positive);
    }

    [Test]
    public void APassHasNoKeyAndKeepsTheReferencesIndent()
    {
        JsonNode seen = Browser.Open(Check("array.c", "", "--html", "p.html"), Probe);
        Assert.That((int)seen["keys"]!, Is.Zero);
        Assert.That(seen.Text("text"), Does.Contain("\n  reference"));
    }

    [Test]
    [Slow]
    public void CallsThatAreLeftOutAreSaidToBe()
    {
        string source = Scratch.NewFile("a.c", $$"""
            #define malloc right_malloc
            #include "{{Source("plain.c")}}"
            #undef malloc
            void *malloc(size_t size) { static int calls; return ++calls == 41 ? (void *)16 : right_malloc(size); }
            """);
        Command check = Tool.With("check", "--html", "p.html", source);
        JsonNode seen = Browser.Open(Failing(check), Probe);
        Assert.That(seen.Text("text"), Does.Contain("in 41 calls").And.Contain("Only the last 26 calls are shown."));
        Assert.That(seen.Text("numbers"), Does.StartWith("16,").And.EndWith(",41"));
        Assert.That(check.Run().Output, Does.Contain("Only the last 26 calls are shown."));
    }
}
