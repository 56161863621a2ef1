using System.Text.Json;
using MallocShim.Cli.Comparing;
using MallocShim.Cli.Replaying;

namespace MallocShim.Cli.Pages;

/// <summary>The data of the page of heap maps. The method says how its heaps were set up.</summary>
internal sealed record Page(ResultTable Table, string? Program, string Method, string[] Warnings, Timeline[] Timelines)
{
    private const double Tolerance = 0.02;

    public static Page Of(Replay replay) => new(
        replay.ToTable(),
        replay.Program,
        "Every heap but the fast one grows by exactly what is missing, and never shrinks.",
        replay.Warnings,
        replay.Timelines);

    /// <summary>For a comparison, and a replay of each policy's run.</summary>
    public static Page Of(Comparison comparison, Replay[] replays) => new(
        comparison.ToTable(),
        replays.FirstOrDefault()?.Program,
        "Each heap replays the run that gave its row of the table, in one thread.",
        replays.Length > 0
            ? [.. replays.SelectMany(replay => replay.Warnings), .. Disagreements(comparison, replays)]
            : ["the command could not be recorded, so there are no maps."],
        [.. replays.SelectMany(replay => replay.Timelines)]);

    public void Save(string path) => PageFile.Save(path, "maps", JsonSerializer.Serialize(this, Json.Default.Page));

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
