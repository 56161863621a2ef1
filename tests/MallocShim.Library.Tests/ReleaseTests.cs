using System.Text.Json.Nodes;

namespace MallocShim.Library.Tests;

/// <summary>What was released keeps working. <c>tests/released</c> is added to, and never changed.</summary>
internal sealed class ReleaseTests
{
    [Test]
    public void EveryReleasedExportRemains(
        [Values("libmymalloc", "libmallocshim")] string library, [Values(".so", ".a")] string kind) =>
        Assert.That(
            Symbols.Of(library + kind, "--defined-only"),
            Is.SupersetOf(Symbols.ListedFor(library, Repository.PathTo("tests", "released", "exports.txt"))));

    [Test]
    public void EveryReleasedFormOfNewAndDeleteRemains() =>
        Assert.That(
            Symbols.Of("libmallocshim.so", "--defined-only"),
            Is.SupersetOf(
                File.ReadLines(Repository.PathTo("tests", "released", "exports.txt"))
                    .Where(line => line.StartsWith("_Z", StringComparison.Ordinal))));

    [Test]
    public void EveryReleasedLayoutAndSignatureRemains() =>
        new Command(
            "gcc",
            [
                .. CCompiler.Strict, "-fsyntax-only", $"-I{Repository.Dist()}",
                Repository.PathTo("tests", "released", "layouts.c"),
            ])
            .AssertPasses();

    [Test]
    public void ATraceOfVersion1GivesTheReleasedFigures()
    {
        string trace = Repository.PathTo("tests", "released", "version-1.trace");
        Outcome outcome =
            new Command(Repository.Dist("mallocshim"), "replay", "--json", "--policies", "best-fit", trace).Succeed();
        string released = File.ReadAllText(Path.ChangeExtension(trace, "json"));
        AssertHasAllOf(JsonNode.Parse(released), JsonNode.Parse(outcome.Output));
    }

    [Test]
    public void AReleasedProfileGivesTheReleasedFigures([Values("version-1", "version-2", "6152487")] string name)
    {
        string profile = Repository.PathTo("tests", "released", $"{name}.profile");
        Outcome outcome = new Command(Repository.Dist("mallocshim"), "report", "--json", profile).Succeed();
        AssertHasAllOf(JsonNode.Parse(File.ReadAllText(profile + ".json")), JsonNode.Parse(outcome.Output));
    }

    [Test]
    public void TheReportKeepsItsFields()
    {
        string report = Scratch.NewPath("report.json");
        new Command("ls").Preloaded().With("MALLOCSHIM_STATS", report).Succeed();
        AssertHasTheFieldsOf("6152487-stats.json", File.ReadAllText(report));
    }

    [Test]
    public void CheckKeepsItsFields() =>
        AssertHasTheFieldsOf(
            "6152487-check.json", JsonOf("check", Repository.PathTo("tests", "allocators", "plain.c")));

    [Test]
    public void CompareKeepsItsFields() =>
        AssertHasTheFieldsOf(
            "6152487-compare.json", JsonOf("compare", "--runs", "1", "--policies", "fast", "--", "true"));

    private static string JsonOf(string verb, params string[] arguments) =>
        new Command(Repository.Dist("mallocshim"), [verb, "--json", .. arguments]).Succeed().Output;

    /// <summary>For output whose figures differ from run to run.</summary>
    private static void AssertHasTheFieldsOf(string released, string now) =>
        Assert.That(
            FieldsOf(JsonNode.Parse(now)).Distinct(),
            Is.SupersetOf(
                FieldsOf(JsonNode.Parse(File.ReadAllText(Repository.PathTo("tests", "released", released))))
                    .Distinct()));

    private static IEnumerable<string> FieldsOf(JsonNode? node) => node switch
    {
        JsonObject fields =>
            fields.SelectMany(field => FieldsOf(field.Value).Prepend("").Select(inner => $".{field.Key}{inner}")),
        JsonArray items => items.SelectMany(FieldsOf),
        _ => [],
    };

    private static void AssertHasAllOf(JsonNode? released, JsonNode? now)
    {
        if (released is JsonObject fields)
        {
            foreach ((string name, JsonNode? value) in fields)
                AssertHasAllOf(value, now?[name]);
        }
        else if (released is JsonArray items)
        {
            Assert.That(now?.AsArray(), Has.Count.EqualTo(items.Count), released.GetPath());
            foreach ((JsonNode? item, JsonNode? itemNow) in items.Zip(now!.AsArray()))
                AssertHasAllOf(item, itemNow);
        }
        else
        {
            Assert.That(now?.ToJsonString(), Is.EqualTo(released?.ToJsonString()), released?.GetPath());
        }
    }
}
