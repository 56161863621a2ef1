namespace MallocShim.Cli.Replaying;

/// <summary>The calls after which the page samples each heap: evenly spaced ones, and the peak of live bytes.</summary>
internal sealed class Shots(long calls, long peak)
{
    private const int FrameCount = 32;
    private const int PointsPerFrame = 8;

    private readonly SortedSet<long> _points = [peak, .. Spread(calls, FrameCount * PointsPerFrame)];
    private readonly SortedSet<long> _frames = [peak, .. Spread(calls, FrameCount)];

    /// <summary>The next such call; the largest number if there is none.</summary>
    public long After(long call) => _points.FirstOrDefault(point => point > call, long.MaxValue);

    public void Take(Film film, long call, long liveBytes, NativeHeap heap)
    {
        if (!_points.Contains(call))
            return;

        HeapStatistics now = heap.GetStatistics();
        film.Curve.Add(new CurvePoint(call, liveBytes, now.HeapBytes, now.FreeShare));
        if (_frames.Contains(call))
            film.Frames.Add(Frame.Of(call, heap.GetBlocks()));
    }

    private static IEnumerable<long> Spread(long calls, int count) =>
        Enumerable.Range(1, count).Select(step => calls * step / count);
}
