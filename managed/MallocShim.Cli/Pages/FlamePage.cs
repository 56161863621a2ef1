using System.Text.Json;
using MallocShim.Cli.Profiles;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Pages;

/// <summary>One measure: its word in the page's address, its name in the menu, its table and its graph.</summary>
internal sealed record FlameView(string Measure, string Name, ResultTable Table, CallTree Tree);

/// <summary>What the page shows of a function, and searches.</summary>
internal sealed record FunctionLabel(string Name, string Files);

/// <summary>The data of a profile's page. Its size has a bound, whatever that of the profile.</summary>
internal sealed record FlamePage(
    string Title, string? Base, ResidentSplit? Resident, string[] Advice, ResultTable? Growing, string[] Warnings,
    HistoryPoint[] History, FunctionLabel[] Functions, FlameView[] Views)
{
    private const int LettersOfAllNames = 4_000_000;
    private const int LongestText = 1000;
    private const int MostWarnings = 100;

    public static FlamePage Of(Profile profile, Names names, ProfileReport report)
    {
        NamedFunction[][] stacks = NamedStacks.Of(profile.Sites, names);
        OrderedDictionary<NamedFunction, int> drawn = [];
        int NumberOf(NamedFunction function) => drawn.TryAdd(function, drawn.Count) ? drawn.Count - 1 : drawn[function];
        FlameView[] views =
        [
            .. profile.Measures.Zip(report.ToTables(), (measure, table) => new FlameView(
                measure.ToString().ToLowerInvariant(),
                report.HeadingOf(measure),
                table,
                CallTree.Of(stacks, [.. profile.Sites.Select(site => site[measure].Bytes)], NumberOf))),
        ];
        return new FlamePage(
            report.Title(),
            profile.Base is { } earlier
                ? $"Growth in the {Units.Period(earlier.PeriodSeconds)} since {earlier.Path}"
                : null,
            report.Resident is { } census ? ResidentSplit.Of(report, census) : null,
            report.Notes,
            report.Growing.Length > 0
                ? SiteTables.Of("Kept growing in the latter half of the run", report.Growing)
                : null,
            FirstOf(report.Warnings),
            profile.History,
            LabelsOf([.. drawn.Keys]),
            views);
    }

    public void Save(string path) =>
        PageFile.Save(path, "flames", JsonSerializer.Serialize(this, Json.Default.FlamePage));

    private static FunctionLabel[] LabelsOf(NamedFunction[] functions)
    {
        int longest = Math.Min(LongestText, LettersOfAllNames / Math.Max(functions.Length, 1));
        return
        [
            .. functions.Select(function => new FunctionLabel(
                Cut(function.Name, longest),
                Cut(string.Join(", ", function.Files.Select(Path.GetFileName).Distinct()), longest))),
        ];
    }

    private static string[] FirstOf(string[] warnings) =>
    [
        .. warnings.Take(MostWarnings).Select(warning => Cut(warning, LongestText)),
        .. warnings.Length > MostWarnings ? [$"the report has {warnings.Length - MostWarnings} more."] : (string[])[],
    ];

    private static string Cut(string text, int longest) => text.Length <= longest ? text : $"{text[..(longest - 1)]}…";
}
