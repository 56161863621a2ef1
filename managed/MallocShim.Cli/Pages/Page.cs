using System.Text.Json;
using MallocShim.Cli.Replaying;

namespace MallocShim.Cli.Pages;

/// <summary>The data of the page of heap maps. The method says how its heaps were set up.</summary>
internal sealed record Page(ResultTable Table, string? Program, string Method, string[] Warnings, Timeline[] Timelines)
{
    public static Page Of(Replay replay) => new(
        replay.ToTable(),
        replay.Program,
        "Every heap but the fast one grows by exactly what is missing, and never shrinks.",
        replay.Warnings,
        replay.Timelines);

    /// <summary>For a comparison, and a replay of each policy's run.</summary>
    public static Page Of(ResultTable table, Replay[] replays) => new(
        table,
        replays.FirstOrDefault()?.Program,
        "Each heap replays the run that gave its row of the table, and grows and shrinks as it did there.",
        replays.Length > 0
            ? [.. replays.SelectMany(replay => replay.Warnings)]
            : ["the command could not be recorded, so there are no maps."],
        [.. replays.SelectMany(replay => replay.Timelines)]);

    public void Save(string path) => PageFile.Save(path, "maps", JsonSerializer.Serialize(this, Json.Default.Page));
}
