using MallocShim.Cli.Traces;

namespace MallocShim.Cli.Replaying;

/// <summary>
/// Streams a trace through a heap of each policy. The heaps take turns at each batch, so that a noisy spell hits them
/// all, and only their calls are timed.
/// </summary>
internal static class Replayer
{
    private const int BatchSize = 1 << 13;

    public static Replay Run(string path, Policy[] policies, bool withFilms, Action<double> reportProgress)
    {
        Shots? shots = withFilms ? PlanShots(path) : null;
        using var trace = TraceReader.Open(path);
        return Run(trace, path, policies, shots, reportProgress);
    }

    public static Replay Run(TraceReader trace, string path, Policy[] policies, Shots? shots, Action<double> reportProgress)
    {
        Lane[] lanes = [.. policies.Select(policy => new Lane(policy))];
        Film[] films = shots == null ? [] : [.. policies.Select(policy => new Film(policy.Name()))];
        var batch = new Step[BatchSize];
        long done = 0;
        while (trace.Read(batch.AsSpan(0, (int)Math.Min(BatchSize, (shots?.After(done) ?? long.MaxValue) - done)), out int peakAt) is > 0 and var count)
        {
            done += count;
            foreach ((int index, Lane lane) in lanes.Index())
            {
                lane.Run(batch.AsSpan(0, peakAt), trace.Ledger.SlotCount);
                if (peakAt > 0)
                    lane.NotePeak();
                lane.Run(batch.AsSpan(peakAt..count), trace.Ledger.SlotCount);
                shots?.Take(films[index], done, trace.Ledger.LiveBytes, lane.Heap);
            }
            reportProgress(trace.ShareRead);
        }

        PolicyResult[] results = [.. lanes.Select(lane => lane.Finish(done, trace.Ledger.PeakLiveBytes))];
        Array.ForEach(lanes, lane => lane.Dispose());
        IEnumerable<string> shortages = results.Where(result => result.Failed > 0)
            .Select(result => $"under {result.Policy}, this machine refused {result.Failed} requests, so the figures are too low.");
        return new Replay(1, path, trace.Program, trace.Calls, trace.Ledger.PeakLiveBytes, results, [.. trace.Warnings, .. shortages]) { Films = films };
    }

    /// <summary>A first pass with no heaps, to learn the trace's length and where its peak is.</summary>
    private static Shots PlanShots(string path)
    {
        using var trace = TraceReader.Open(path);
        if (!trace.IsFile)
            throw new UserError($"--html reads the trace twice, so {path} must be a file and not a pipe.");

        var batch = new Step[BatchSize];
        (long total, long peak) = (0, 0);
        while (trace.Read(batch, out int peakAt) is > 0 and var count)
            (total, peak) = (total + count, peakAt > 0 ? total + peakAt : peak);
        return new Shots(total, peak);
    }
}
