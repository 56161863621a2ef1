using System.Text.Json.Serialization;
using MallocShim.Cli.Traces;

namespace MallocShim.Cli.Replaying;

/// <summary>
/// What a trace did to one policy's heap. Utilisation is null if the heap stayed empty, or failed a request.
/// </summary>
internal sealed record PolicyResult(
    string Policy, double NanosecondsPerCall, long PeakHeapBytes, double? Utilisation, double FreeShare, double Scatter,
    long Failed);

/// <summary>The result of <c>replay</c>, in the shape of its JSON. The timelines are for the page alone.</summary>
internal sealed record Replay(
    int Version,
    string Trace,
    string? Program,
    CallCounts Calls,
    long PeakLiveBytes,
    PolicyResult[] Results,
    string[] Warnings,
    [property: JsonIgnore] Timeline[] Timelines)
{
    public ResultTable ToTable() => new(
        $"{Trace}{(Program == null ? "" : $" ({Program})")}: "
            + $"{Calls.Total:N0} call{(Calls.Total == 1 ? "" : "s")}, "
            + $"peak live bytes {PeakLiveBytes} ({Units.Bytes(PeakLiveBytes)})",
        ["policy", "ns per call", "peak heap", "utilisation", "free share", "scatter"],
        [.. Results.Select(result => (string[])
        [
            result.Policy, $"{result.NanosecondsPerCall:F1}", Units.Bytes(result.PeakHeapBytes),
            Units.Share(result.Utilisation), Units.Share(result.FreeShare), Units.Share(result.Scatter),
        ])],
        [
            $"Calls: {Calls.Malloc} malloc, {Calls.Calloc} calloc, {Calls.Aligned} aligned, "
                + $"{Calls.Realloc} realloc, {Calls.Free} free, {Calls.Failed} failed.",
            "Utilisation = peak live bytes / peak heap.",
            Units.Legend,
        ]);
}
