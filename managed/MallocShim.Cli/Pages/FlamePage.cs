using System.Text.Json;
using MallocShim.Cli.Profiles;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Pages;

/// <summary>One measure: its table, and the bytes of each of the page's stacks.</summary>
internal sealed record FlameView(string Name, ResultTable Table, long[] Bytes);

/// <summary>The data of a profile's page. A stack is numbers of functions, outermost first.</summary>
internal sealed record FlamePage(
    string Title, string[] Warnings, HistoryPoint[] History, string[] Functions, int[][] Stacks, FlameView[] Views)
{
    // By each measure. The rest are too narrow to see, and are drawn as one.
    private const int MostStacks = 3000;

    public static FlamePage Of(Profile profile, Names names, ProfileReport report)
    {
        Measure[] measures = profile.Measures;
        Site[] shown =
        [
            .. measures.SelectMany(each => profile.Sites.OrderByDescending(site => site[each].Bytes).Take(MostStacks))
                .Distinct(),
        ];
        Site[] rest = [.. profile.Sites.Except(shown)];
        string[][] stacks =
        [
            .. shown.Select(site => names.Of(site).Reverse().Select(place => place.Function).ToArray()),
            ["(smaller stacks)"],
        ];
        string[] functions = [.. stacks.SelectMany(stack => stack).Distinct()];
        var numbers = functions.Index().ToDictionary(each => each.Item, each => each.Index);
        return new FlamePage(
            report.Title(),
            report.Warnings,
            profile.History,
            functions,
            [.. stacks.Select(stack => stack.Select(function => numbers[function]).ToArray())],
            [
                .. measures.Zip(report.ToTables(), (measure, table) => new FlameView(
                    report.HeadingOf(measure),
                    table,
                    [.. shown.Select(site => site[measure].Bytes), (long)rest.Sum(site => 1.0 * site[measure].Bytes)])),
            ]);
    }

    public void Save(string path) =>
        PageFile.Save(path, "flames", JsonSerializer.Serialize(this, Json.Default.FlamePage));
}
