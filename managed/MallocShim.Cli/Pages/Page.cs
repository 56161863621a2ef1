using System.Text.Json;
using MallocShim.Cli.Comparing;
using MallocShim.Cli.Replaying;

namespace MallocShim.Cli.Pages;

/// <summary>A word for the best row of a table, and the column that makes it so.</summary>
internal sealed record BestMark(int Row, int Column, string Word);

/// <summary>The data of the page of heap maps. The method says how its heaps were set up.</summary>
internal sealed record Page(
    ResultTable Table, BestMark[] Marks, string? Program, string Method, string[] Warnings, Timeline[] Timelines)
{
    private const double Tolerance = 0.02;
    private const int FewestTimedCalls = 1000;

    public static Page Of(Replay replay)
    {
        ResultTable table = replay.ToTable();
        if (replay.Calls.Total < FewestTimedCalls)
            table = table with { Notes = [.. table.Notes, "With so few calls, the times are mostly chance."] };
        IEnumerable<double?> Figures(Func<PolicyResult, double> figure) =>
            replay.Results.Select(result => result.Failed == 0 ? figure(result) : (double?)null);
        return new(
            table,
            [
                .. Least(table, "ns per call", "quickest", [.. Figures(result => result.NanosecondsPerCall)]),
                .. Least(table, "peak heap", "smallest", [.. Figures(result => result.PeakHeapBytes)]),
            ],
            replay.Program,
            "Every heap but the fast one grows by exactly what is missing, and never shrinks.",
            replay.Warnings,
            replay.Timelines);
    }

    /// <summary>For a comparison, a replay of each policy's run, and the policies whose runs did not finish.</summary>
    public static Page Of(Comparison comparison, Replay[] replays, params Policy[] unfinished)
    {
        ResultTable table = comparison.ToTable();
        return new(
            table,
            [
                .. Least(table, "time", "quickest", [.. comparison.Results.Select(result => result.MedianSeconds)]),
                .. Least(table, "peak RSS", "smallest", [.. comparison.Results.Select(each => each.PeakResidentBytes)]),
            ],
            replays.FirstOrDefault()?.Program,
            "Each heap replays the run that gave its row of the table, in one thread.",
            replays is [] && unfinished is [] ? ["the command could not be recorded, so there are no maps."] :
            [
                .. unfinished.Select(policy => $"there is no map for {policy.Name()}, since its run did not finish."),
                .. replays.SelectMany(replay => replay.Warnings),
                .. Disagreements(comparison, replays),
            ],
            [.. replays.SelectMany(replay => replay.Timelines)]);
    }

    public void Save(string path) => PageFile.Save(path, "maps", JsonSerializer.Serialize(this, Json.Default.Page));

    /// <summary>A row without a figure takes no part. If the others are all equal, none is the best.</summary>
    private static IEnumerable<BestMark> Least(ResultTable table, string heading, string word, double?[] figures) =>
        from row in figures.Index()
        where row.Item == figures.Min() && row.Item < figures.Max()
        select new BestMark(row.Index, Array.IndexOf(table.Headings, heading), word);

    /// <summary>
    /// A trace does not hold all that shapes a heap, such as which thread made each call. So the reader is told when a
    /// replay's heap is not the size that was measured.
    /// </summary>
    private static IEnumerable<string> Disagreements(Comparison comparison, Replay[] replays) =>
        from replayed in replays.SelectMany(replay => replay.Results)
        join measured in comparison.Results on replayed.Policy equals measured.Name
        where Math.Abs(replayed.PeakHeapBytes - measured.PeakHeapBytes ?? 0) > Tolerance * measured.PeakHeapBytes
        select $"under {replayed.Policy}, the heap reached {Units.Bytes(measured.PeakHeapBytes)} in the run, but "
            + $"{Units.Bytes(replayed.PeakHeapBytes)} in the replay that is drawn below. Trust the table.";
}
