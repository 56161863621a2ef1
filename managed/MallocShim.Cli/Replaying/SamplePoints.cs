namespace MallocShim.Cli.Replaying;

/// <summary>
/// The calls after which the page samples each heap: every call of a short trace. Of a long one they are evenly spaced
/// calls, and the peak of live bytes.
/// </summary>
internal sealed class SamplePoints
{
    /// <summary>Each snapshot of a short trace lists its blocks, so the page grows with this squared.</summary>
    public const int MostCallsOfShortTrace = 200;

    private const int SnapshotsOfLongTrace = 32;
    private const int PointsPerSnapshot = 8;

    private readonly long _peak;
    private readonly bool _isShort;
    private readonly SortedSet<long> _points;
    private readonly SortedSet<long> _snapshots;

    public SamplePoints(long calls, long peak)
    {
        SortedSet<long> Spread(int count) =>
            [.. Enumerable.Range(1, count).Select(step => calls * step / count).Append(peak).Where(call => call > 0)];

        (_peak, _isShort) = (peak, calls <= MostCallsOfShortTrace);
        int snapshots = _isShort ? (int)calls : SnapshotsOfLongTrace;
        (_snapshots, _points) = (Spread(snapshots), Spread(snapshots * PointsPerSnapshot));
    }

    /// <summary>The calls that get a snapshot, in order.</summary>
    public long[] SnapshotCalls => [.. _snapshots];

    /// <summary>The next call to sample; the largest number if there is none.</summary>
    public long After(long call) => _points.FirstOrDefault(point => point > call, long.MaxValue);

    public void Take(Timeline timeline, long call, long liveBytes, ReplayHeap heap)
    {
        if (!_points.Contains(call))
            return;

        HeapStatistics now = heap.Heap.GetStatistics();
        (timeline.PeakCall, timeline.PeakHeapBytes) = (_peak, now.PeakHeapBytes);
        timeline.Curve.Add(new CurvePoint(call, liveBytes, now.HeapBytes));
        if (_snapshots.Contains(call))
            timeline.Snapshots.Add(Snapshot.Of(call, heap, withBlocks: _isShort));
    }
}
