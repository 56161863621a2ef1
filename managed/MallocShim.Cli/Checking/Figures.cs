using MallocShim.Cli.Checking.Judges;

namespace MallocShim.Cli.Checking;

/// <summary>
/// How an allocator did on one workload. The free share needs the blocks' footprints, and is null without.
/// </summary>
internal sealed record Figures(double? NanosecondsPerCall, long PeakHeapBytes, double Utilisation, double? FreeShare)
{
    private const int TimedRuns = 3, PageShift = 12;

    public static Figures Of(Run run, Driver driver, Layout? layout)
    {
        Dictionary<int, long> sizes = [];
        var heap = new HeapSize(run.HeapStart, driver.Family.Course);
        long live = 0, footprints = 0, peakLive = 0, peakHeap = 0;
        double? freeShare = null;
        foreach (Made made in run.Calls)
        {
            if (sizes.Remove(made.Call.Block, out long old))
                (live, footprints) = (live - old, footprints - (layout?.Footprint(old) ?? 0));
            if (made.GaveBlock)
            {
                long size = sizes[made.Call.Block] = made.Call.Size;
                (live, footprints) = (live + size, footprints + (layout?.Footprint(size) ?? 0));
            }

            long bytes = heap.After(made, made.GaveBlock ? layout?.Footprint(made.Call.Size) ?? made.Call.Size : 0);
            peakHeap = Math.Max(peakHeap, bytes);
            if (live > peakLive)
                (peakLive, freeShare) = (live, layout == null ? null : Math.Max(0, 1 - ((double)footprints / bytes)));
        }
        return new Figures(Time(run.Script, driver), peakHeap, (double)peakLive / Math.Max(1, peakHeap), freeShare);
    }

    /// <summary>The median of a few runs; or one run, if it is long.</summary>
    private static double? Time(Script script, Driver driver)
    {
        const long LongRun = 300_000_000;
        List<long> times = [];
        while (times.Count < TimedRuns && times is not [> LongRun])
        {
            if (driver.Run(script, Limits.ForTraces, isTimed: true) is not { Ending: Ending.Finished } run)
                return null;
            times.Add(run.Nanoseconds);
        }
        return (double)times.Order().ElementAt(times.Count / 2) / script.Calls.Length;
    }

    /// <summary>
    /// The break's growth, and outside it: the part of an array, or else the pages, that blocks have used.
    /// </summary>
    private sealed class HeapSize(long start, Course course)
    {
        private readonly bool _isArray = course == Course.Rutgers || course.Heap == HeapSource.Given;
        private readonly HashSet<long> _pages = [];
        private long _lowest = long.MaxValue, _highest;

        public long After(Made made, long footprint)
        {
            long end = course.Heap == HeapSource.Given ? start : made.HeapEnd;
            if (made.GaveBlock && (made.Result < start || made.Result >= end))
            {
                (_lowest, _highest) = (Math.Min(_lowest, made.Result), Math.Max(_highest, made.Result + footprint));
                for (long page = made.Result >> PageShift; page <= (made.End - 1) >> PageShift; page++)
                    _pages.Add(page);
            }

            long paged = (long)_pages.Count << PageShift;
            return end - start + (_isArray && paged > 0 ? Math.Min(_highest - _lowest, 2 * paged) : paged);
        }
    }
}
