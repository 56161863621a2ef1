using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Profiling;

/// <summary>Memory over time, in a fixed number of points. When they run out, each two become one.</summary>
internal unsafe struct History
{
    public const long FirstMillisecondsPerPoint = 8;
    private const int PointCount = 512;

    private Points _points;

    private Point* First => (Point*)Unsafe.AsPointer(ref _points);

    /// <summary>Notes the summary's live bytes at its time.</summary>
    /// <returns>The part that changed.</returns>
    public AddressMap.Entry Note(Summary* summary)
    {
        long oldInterval = summary->MillisecondsPerPoint;
        for (; summary->Milliseconds >= PointCount * summary->MillisecondsPerPoint; summary->MillisecondsPerPoint *= 2)
            Halve();

        Point* point = First + ((ulong)summary->Milliseconds / (ulong)summary->MillisecondsPerPoint);

        // Asking costs microseconds, so it is done once for each point.
        if (point->ResidentBytes == 0)
            point->ResidentBytes = Math.Max(ProcFiles.ResidentBytes, 1);
        point->MostLiveBytes = Math.Max(point->MostLiveBytes, summary->LiveBytes);
        point->LastLiveBytes = summary->LiveBytes;
        return oldInterval == summary->MillisecondsPerPoint
            ? new() { Address = (byte*)point, Size = (nuint)sizeof(Point) }
            : new() { Address = (byte*)First, Size = (nuint)sizeof(History) };
    }

    private void Halve()
    {
        for (int index = 0; index < PointCount / 2; index++)
        {
            Point earlier = First[2 * index], later = First[(2 * index) + 1];
            First[index].MostLiveBytes = Math.Max(earlier.MostLiveBytes, later.MostLiveBytes);
            First[index].LastLiveBytes = later.ResidentBytes != 0 ? later.LastLiveBytes : earlier.LastLiveBytes;
            First[index].ResidentBytes = Math.Max(earlier.ResidentBytes, later.ResidentBytes);
        }

        Bytes.Clear(First + (PointCount / 2), (nuint)sizeof(History) / 2);
    }

    /// <summary>All zero if nothing was sampled in its time.</summary>
    private struct Point
    {
        public long MostLiveBytes;
        public long LastLiveBytes;
        public long ResidentBytes;
    }

    [InlineArray(PointCount)]
    private struct Points
    {
        private Point _first;
    }
}
