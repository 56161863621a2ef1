using MallocShim.Cli.Traces;

namespace MallocShim.Cli.Replaying;

/// <summary>
/// Streams a trace through a heap of each policy. The heaps take turns at each batch, so that a noisy spell hits them
/// all, and only their calls are timed.
/// </summary>
internal static class Replayer
{
    public static Replay Run(
        string path, NativeHeapOptions[] options, bool withTimelines, Action<double> reportProgress)
    {
        SamplePoints? samples = withTimelines ? PlanSamples(path) : null;
        using var trace = TraceReader.Open(path);
        Replay replay = Run(trace, path, options, samples, reportProgress);
        if (samples == null)
            return replay;

        // Names take a pass of their own, so that the steps which are timed stay small.
        using var again = TraceReader.Open(path);
        NamedCall[] calls = NamedCall.Read(again, samples.SnapshotCalls);
        return replay with { Timelines = [.. replay.Timelines.Select(timeline => timeline with { Calls = calls })] };
    }

    public static Replay Run(
        TraceReader trace, string path, NativeHeapOptions[] options, SamplePoints? samples,
        Action<double> reportProgress)
    {
        ReplayHeap[] heaps = [.. options.Select(each => new ReplayHeap(each))];
        Timeline[] timelines = samples == null ? [] : [.. options.Select(each => new Timeline(each.Policy.Name()))];
        PolicyResult[] results;
        try
        {
            foreach (Batch batch in ReadAhead(trace, samples))
            {
                foreach ((int index, ReplayHeap heap) in heaps.Index())
                {
                    heap.Run(batch);
                    samples?.Take(timelines[index], batch.End, batch.LiveBytes, heap);
                }
                reportProgress(batch.ShareRead);
            }
            results = [.. heaps.Select(heap => heap.Finish(trace.Calls.Total, trace.Ledger.PeakLiveBytes))];
        }
        finally
        {
            Array.ForEach(heaps, heap => heap.Dispose());
        }

        IEnumerable<string> shortages = results.Where(result => result.Failed > 0)
            .Select(result => $"under {result.Policy}, this machine refused {result.Failed} requests of {path}, "
                + "so the figures are too low.");
        string[] warnings = [.. trace.Warnings, .. shortages];
        return new Replay(
            1, path, trace.Program, trace.Calls, trace.Ledger.PeakLiveBytes, results, warnings, timelines);
    }

    /// <summary>A first pass with no heaps, to learn the trace's length and where its peak is.</summary>
    private static SamplePoints PlanSamples(string path)
    {
        using var trace = TraceReader.Open(path);
        if (!trace.IsFile)
            throw new UserError($"--html reads the trace more than once, so {path} must be a file and not a pipe.");

        long peak = 0;
        for (var batch = new Batch(); !batch.Fill(trace).IsEmpty;)
            peak = batch.UpToPeak.IsEmpty ? peak : batch.End - batch.AfterPeak.Length;
        return new SamplePoints(trace.Calls.Total, peak);
    }

    /// <summary>
    /// Reading takes as long as a heap does, so another core reads the next batch meanwhile, if there is one.
    /// </summary>
    private static IEnumerable<Batch> ReadAhead(TraceReader trace, SamplePoints? samples)
    {
        Batch Fill(Batch batch) => batch.Fill(trace, samples?.After(trace.Calls.Total) ?? long.MaxValue);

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
