using System.Text.Json.Nodes;
using static MallocShim.Cli.Tests.Profiled;

namespace MallocShim.Cli.Tests;

/// <summary>The places where a profile's page could leave a false idea, or hide an answer.</summary>
[Slow]
internal sealed class FlamePageClarityTests
{
    [Test]
    public void EachCallSiteOfTheTableIsFoundByItsTextAndByItsLine()
    {
        JsonNode seen = ProfilePage.Of("is_lopsided").Look(
            """
            const found = words => (type(words), `${texts("#found")} ${all("#flames .match").length > 0}`);
            answer(texts("#results td.words").flatMap(site => [site, /\((.*?)\)/.exec(site)[1]]).map(found));
            """);
        string[] sizes = ["10 MiB", "2 MiB", "1 MiB", "100 B"];
        Assert.That(
            seen.Texts(),
            Is.EqualTo(sizes.SelectMany(size => Enumerable.Repeat($"{size} in stacks that match true", 2))));
    }

    [Test]
    public void EnterGoesToATinyMatchOutsideTheZoom()
    {
        JsonNode seen = ProfilePage.Of("is_lopsided").Look(
            """
            flame("moves").click();
            type("holds_little");
            const hint = texts("#next")[0];
            field.dispatchEvent(new KeyboardEvent("keydown", { key: "Enter" }));
            answer([hint, ...texts("#next"), flame("holds_little").offsetWidth > 300]);
            """);
        Assert.That(seen.Texts(), Is.EqualTo((string[])["Enter goes there", "Match 1 of 1", "true"]));
    }

    [Test]
    public void ALongCppNameEndsInItsFunctionAndIsFound()
    {
        const string Source = """
            #include <cstdlib>
            #include <string>
            template <class Key, class Value> struct Cache { static void *put() { return malloc(1 << 20); } };
            int main() { return !Cache<std::string, std::wstring>::put(); }
            """;
        Command profile = Tool.With("profile", "--output", "p", "--", "./app");
        (new Command("g++", "-x", "c++", "-", "-o", "app") { Input = Source, Folder = profile.Folder }).Succeed();
        profile.Succeed();
        JsonNode seen = (profile with { Arguments = ["report", "--html", "p.html", "p"] }).Look(
            """
            const [name] = texts("#results td.words")[0].split(" < ");
            type(name);
            answer([name, ...texts("#flames .match")]);
            """);
        Assert.That(seen.Texts(), Has.Length.EqualTo(2).And.All.EqualTo("Cache<...>::put()"));
    }

    [Test]
    public void TheGraphOfPinnedGrowthAddsUpToItsHeading()
    {
        MadeProfile Pinning(long measured, long sampled) => new()
        {
            ResidentMiB = [90, 2, 10, 1, measured, 3, 2],
            Stacks = [new(1, _ => MiB) { Pinned = (MadeProfile.CensusNumber, sampled * MiB, 900) }],
        };
        JsonNode seen = Growth(Pinning(40, 20), Pinning(43, 12))
            .Look("""choose("pinned"); answer([...texts("#heading"), flame("all").dataset.bytes]);""");
        Assert.That(seen.Texts(), Is.EqualTo((string[])["Growth in pinned bytes: 3.0 MiB, measured", "3 MiB"]));
    }

    [TestCase(4000, 0, "", 1)]
    [TestCase(12_000, 0, "the base is the later", 0)]
    [TestCase(4000, -60_000, "the base is of another process", 0)]
    public void ABaseIsMarkedOnTheChartOrWarnedOfAtTheTop(long time, long earlierStart, string warning, int marks)
    {
        var later = new MadeProfile { Stacks = [new(1, now => 1000 * now)] };
        JsonNode seen = Growth(later with { Milliseconds = time, Start = later.Start + earlierStart }, later).Look(
            """
            const y = id => document.getElementById(id).getBoundingClientRect().y;
            const isInOrder = y("mismatches") <= y("resident") && y("history") < y("base");
            answer([texts("#mismatches")[0], all("#history .now").length, isInOrder]);
            """);
        Assert.That($"{seen[0]}", warning == "" ? Is.Empty : Does.StartWith($"Warning: {warning}"));
        Assert.That(((int)seen[1]!, (bool)seen[2]!), Is.EqualTo((marks, true)));
    }

    [Test]
    public void ABoxShowsAllOfItsFigureOrNone()
    {
        JsonNode seen = ProfilePage.Of("is_lopsided").Look(
            """
            const box = flame("moves");
            answer([...new Set(Array.from({ length: 100 }, (_, more) => {
              box.style.width = `${65 + more}px`;
              return box.scrollWidth > box.clientWidth ? "cut" : box.scrollHeight > box.clientHeight ? "none" : "all";
            }))]);
            """);
        Assert.That(seen.Texts(), Is.EqualTo((string[])["none", "all"]));
    }

    private static Command Growth(MadeProfile earlier, MadeProfile later) =>
        Tool.With("report", "--html", "p.html", "--base", earlier.Save(), later.Save());
}
