using System.Text.Json;
using MallocShim.Cli.Profiles;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Pages;

/// <summary>One measure: its word in the page's address, its name in the menu, its table and its graph.</summary>
internal sealed record FlameView(
    string Measure, string Name, ResultTable Table, CallTree Tree, Dictionary<string, long> BytesByLine);

/// <summary>What the page shows of a function, and searches. The short name is null if it is the whole one.</summary>
internal sealed record FunctionLabel(string Name, string? Short, string Files, string[] Lines);

/// <summary>The earlier profile of a growth: a sentence, the warnings about it, and its moment on the chart.</summary>
internal sealed record PageBase(string Period, string[] Mismatches, long? Milliseconds);

/// <summary>The data of a profile's page. Its size has a bound, whatever that of the profile.</summary>
internal sealed record FlamePage(
    string Title, PageBase? Base, ResidentSplit? Resident, string[] Advice, ResultTable? Growing, string? GrowthLimit,
    string? Wrappers, string[] Warnings, HistoryPoint[] History, FunctionLabel[] Functions, FlameView[] Views)
{
    private const int LettersOfAllNames = 4_000_000;
    private const int LongestText = 1000;
    private const int MostWarnings = 100;

    public static FlamePage Of(Profile profile, Names names, ProfileReport report)
    {
        // Pinned bytes are measured, and the graph must add up to that figure, whatever the samples say.
        NamedFunction[][] stacks = [.. NamedStacks.Of(profile.Sites, names), [new NamedFunction("(not sampled)")]];
        long Unsampled(Measure measure) =>
            measure == Measure.Pinned ? profile.PinnedBytes!.Value - profile.Total(measure).Bytes : 0;

        var lines = new ShownLines(profile, names, report);
        OrderedDictionary<NamedFunction, int> drawn = [];
        int NumberOf(NamedFunction function) => drawn.TryAdd(function, drawn.Count) ? drawn.Count - 1 : drawn[function];
        FlameView[] views =
        [
            .. profile.Measures.Zip(report.ToTables(), (measure, table) => new FlameView(
                measure.ToString().ToLowerInvariant(),
                report.HeadingOf(measure),
                table,
                CallTree.Of(
                    stacks, [.. profile.Sites.Select(site => site[measure].Bytes), Unsampled(measure)], NumberOf),
                lines.BytesBy(measure))),
        ];
        string? limit = GrowthAdvice.Limit(profile, report);
        return new FlamePage(
            report.Title(),
            profile.Base is { } earlier
                ? new PageBase(
                    $"Growth in the {Units.Period(earlier.PeriodSeconds)} since {earlier.Path}",
                    earlier.Mismatches,
                    earlier.Milliseconds)
                : null,
            report.Resident is { } census ? ResidentSplit.Of(report, census) : null,
            [.. report.Notes.Where(note => note != limit)],
            report.Growing.Length > 0 ? SiteTables.OfGrowing(report) : null,
            limit,
            report.WrappersInWords(),
            FirstOf([.. report.Warnings.Except(profile.Base?.Mismatches ?? [])]),
            profile.History,
            LabelsOf([.. drawn.Keys], lines),
            views);
    }

    public void Save(string path) =>
        PageFile.Save(path, "flames", JsonSerializer.Serialize(this, Json.Default.FlamePage));

    private static FunctionLabel[] LabelsOf(NamedFunction[] functions, ShownLines lines)
    {
        int longest = Math.Min(LongestText, LettersOfAllNames / Math.Max(functions.Length, 1));
        return
        [
            .. functions.Select(function => new FunctionLabel(
                ShortName.Of(function.Name, longest),
                ShortName.Of(function.Name) is var brief && brief != function.Name ? brief : null,
                Cut(string.Join(", ", function.Files.Select(Path.GetFileName).Distinct()), longest),
                lines.In(function.Name))),
        ];
    }

    private static string[] FirstOf(string[] warnings) =>
    [
        .. warnings.Take(MostWarnings).Select(warning => Cut(warning, LongestText)),
        .. warnings.Length > MostWarnings ? [$"the report has {warnings.Length - MostWarnings} more."] : (string[])[],
    ];

    private static string Cut(string text, int longest) =>
        text.Length <= longest ? text : $"{text[..(longest - 1)]}…";
}
