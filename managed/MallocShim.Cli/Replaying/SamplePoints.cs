namespace MallocShim.Cli.Replaying;

/// <summary>The calls after which the page samples each heap: evenly spaced ones, and the peak of live bytes.</summary>
internal sealed class SamplePoints(long calls, long peak)
{
    private const int SnapshotCount = 32;
    private const int PointsPerSnapshot = 8;

    private readonly long _peak = peak;
    private readonly SortedSet<long> _points = [peak, .. Spread(calls, SnapshotCount * PointsPerSnapshot)];
    private readonly SortedSet<long> _snapshots = [peak, .. Spread(calls, SnapshotCount)];

    /// <summary>The next such call; the largest number if there is none.</summary>
    public long After(long call) => _points.FirstOrDefault(point => point > call, long.MaxValue);

    public void Take(Timeline timeline, long call, long liveBytes, NativeHeap heap)
    {
        if (!_points.Contains(call))
            return;

        HeapStatistics now = heap.GetStatistics();
        (timeline.PeakCall, timeline.PeakHeapBytes) = (_peak, now.PeakHeapBytes);
        timeline.Curve.Add(new CurvePoint(call, liveBytes, now.HeapBytes, now.FreeShare));
        if (_snapshots.Contains(call))
            timeline.Snapshots.Add(Snapshot.Of(call, heap.GetBlocks()));
    }

    private static IEnumerable<long> Spread(long calls, int count) =>
        Enumerable.Range(1, count).Select(step => calls * step / count);
}
