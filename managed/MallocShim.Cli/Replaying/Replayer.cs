using MallocShim.Cli.Traces;

namespace MallocShim.Cli.Replaying;

/// <summary>
/// Streams a trace through a heap of each policy. The heaps take turns at each batch, so that a noisy spell hits them
/// all, and only their calls are timed.
/// </summary>
internal static class Replayer
{
    public static Replay Run(string path, Policy[] policies, bool withFilms, Action<double> reportProgress)
    {
        Shots? shots = withFilms ? PlanShots(path) : null;
        using var trace = TraceReader.Open(path);
        return Run(trace, path, policies, shots, reportProgress);
    }

    public static Replay Run(
        TraceReader trace, string path, Policy[] policies, Shots? shots, Action<double> reportProgress)
    {
        Lane[] lanes = [.. policies.Select(policy => new Lane(policy))];
        Film[] films = shots == null ? [] : [.. policies.Select(policy => new Film(policy.Name()))];
        PolicyResult[] results;
        try
        {
            foreach (Batch batch in ReadAhead(trace, shots))
            {
                foreach ((int index, Lane lane) in lanes.Index())
                {
                    lane.Run(batch);
                    shots?.Take(films[index], batch.End, batch.LiveBytes, lane.Heap);
                }
                reportProgress(batch.ShareRead);
            }
            results = [.. lanes.Select(lane => lane.Finish(trace.Calls.Total, trace.Ledger.PeakLiveBytes))];
        }
        finally
        {
            Array.ForEach(lanes, lane => lane.Dispose());
        }

        IEnumerable<string> shortages = results.Where(result => result.Failed > 0)
            .Select(result =>
                $"under {result.Policy}, this machine refused {result.Failed} requests, so the figures are too low.");
        string[] warnings = [.. trace.Warnings, .. shortages];
        return new Replay(1, path, trace.Program, trace.Calls, trace.Ledger.PeakLiveBytes, results, warnings, films);
    }

    /// <summary>A first pass with no heaps, to learn the trace's length and where its peak is.</summary>
    private static Shots PlanShots(string path)
    {
        using var trace = TraceReader.Open(path);
        if (!trace.IsFile)
            throw new UserError($"--html reads the trace twice, so {path} must be a file and not a pipe.");

        long peak = 0;
        for (var batch = new Batch(); !batch.Fill(trace).IsEmpty;)
            peak = batch.UpToPeak.IsEmpty ? peak : batch.End - batch.AfterPeak.Length;
        return new Shots(trace.Calls.Total, peak);
    }

    /// <summary>
    /// Reading takes as long as a heap does, so another core reads the next batch meanwhile, if there is one.
    /// </summary>
    private static IEnumerable<Batch> ReadAhead(TraceReader trace, Shots? shots)
    {
        Batch Fill(Batch batch) => batch.Fill(trace, shots?.After(trace.Calls.Total) ?? long.MaxValue);

        for ((Batch current, Batch spare) = (Fill(new Batch()), new Batch()); !current.IsEmpty;)
        {
            Task<Batch> next = Environment.ProcessorCount > 1
                ? Task.Run(() => Fill(spare))
                : Task.FromResult(Fill(spare));
            yield return current;
            (current, spare) = (next.GetAwaiter().GetResult(), current);
        }
    }
}
