using System.Text.Json.Nodes;
using static MallocShim.Cli.Tests.Profiled;

namespace MallocShim.Cli.Tests;

/// <summary>What a profile's page makes of a census, on profiles with chosen figures.</summary>
internal sealed class ResidentPageTests
{
    private static readonly MadeProfile s_pinning = new()
    {
        ResidentMiB = [200, 3, 40, 2, 100, 20, 8],
        Stacks =
        [
            new(1, _ => 2 * MiB) { Pinned = (MadeProfile.CensusNumber, 75 * MiB, 100) },
            new(2, _ => 38 * MiB) { Pinned = (MadeProfile.CensusNumber, 25 * MiB, 100) },
        ],
    };

    [Test]
    public void ThePageOpensWithTheSplitAndTheAdvice([Values(390, 1280)] int width)
    {
        JsonNode seen = PageOf(s_pinning).LookInFrame(
            width,
            """
            const widthOf = element => element.getBoundingClientRect().width;
            const colours = query => all(query).map(element => getComputedStyle(element).backgroundColor);
            const shares = all("#split span").map(part => Math.round(100 * widthOf(part) / widthOf(part.parentNode)));
            tell({
              title: texts("h2")[0], legend: texts("#legend li"), advice: texts("#advice p"), shares,
              keys: colours("#legend .key"), parts: colours("#split span"),
              fits: document.documentElement.scrollWidth <= innerWidth,
            });
            """);
        Assert.Multiple(() =>
        {
            Assert.That($"{seen["title"]}", Is.EqualTo("Resident: 200.0 MiB at exit"));
            Assert.That(seen["shares"]!.ToJsonString(), Is.EqualTo("[20,1,50,10,4,15]"));
            Assert.That(seen["legend"].Texts()[2], Does.StartWith("100.0 MiB 50% pinned"));
            Assert.That(seen["keys"].Texts(), Is.Unique.And.EqualTo(seen["parts"].Texts()));
            Assert.That(seen["advice"].Texts(), Has.One.Contain("best-fit may help"));
            Assert.That((bool)seen["fits"]!, Is.True);
        });
    }

    [Test]
    public void PinnedHasItsTableAndItsGraph()
    {
        JsonNode seen = PageOf(s_pinning).Look(
            """
            choose("pinned");
            const share = filled(flame("prog+0x1")) / filled(flame("all"));
            answer([menu.selectedOptions[0].text, texts("#results tr")[1].replace(/\s+/g, " "), share.toFixed(2)]);
            """);
        Assert.That(string.Join('|', seen.Texts()), Does.Match(@"^Pinned.*\|75.0 MiB .* prog\+0x1\|0.75$"));
    }

    [Test]
    public void WithoutACensusThereIsNoSplitAndNothingPinned() =>
        Assert.That(
            PageOf(s_pinning with { HasCensus = false })
                .Look("""answer([all("#resident")[0].hidden, ...all("option").map(option => option.value)]);""")
                .Texts(),
            Is.EqualTo((string[])["true", "live", "peak", "allocated"]));

    [Test]
    public void ARunningProgramsPageDatesItsSplitAndNamesWhatKeptGrowing()
    {
        var running = new MadeProfile { HasExited = false, CensusTime = 3000, Stacks = [new(7, time => 9000 * time)] };
        Assert.That(
            PageOf(running).Look("""answer(texts("#resident h2, #growing td.words"));""").Texts(),
            Is.EqualTo((string[])["Resident: 20.0 MiB, measured 3.0 s into the run", "prog+0x7"]));
    }

    private static Command PageOf(MadeProfile profile) => Tool.With("report", "--html", "p.html", profile.Save());
}
