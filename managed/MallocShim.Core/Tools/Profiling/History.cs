using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>
/// Memory use over time, in a fixed number of points. When they run out, adjacent pairs merge, and each point covers
/// twice the time.
/// </summary>
internal unsafe struct History
{
    public const long FirstMillisecondsPerPoint = 8;
    private const int PointCount = 512;

    private Points _points;

    // The range of points that have changed since the last write. These two fields are not in the file.
    private int _firstChanged;
    private int _changedEnd;

    public static nuint SizeInFile => (nuint)sizeof(Points);

    private Point* First => (Point*)Unsafe.AsPointer(ref _points);

    /// <summary>Records the summary's live bytes, in the point for the summary's time.</summary>
    public void Note(Summary* summary)
    {
        for (; summary->Milliseconds >= PointCount * summary->MillisecondsPerPoint; summary->MillisecondsPerPoint *= 2)
            Halve();

        Point* point = First + ((ulong)summary->Milliseconds / (ulong)summary->MillisecondsPerPoint);

        // Reading /proc costs microseconds, so it is done once for each point.
        if (point->ResidentBytes == 0)
        {
            ProcFiles.ReadResident(out long resident, out _);
            point->ResidentBytes = Math.Max(resident, 1);
        }

        point->MostLiveBytes = Math.Max(point->MostLiveBytes, summary->LiveBytes);
        point->LastLiveBytes = summary->LiveBytes;
        if (_changedEnd == 0)
            _firstChanged = (int)(point - First);
        _changedEnd = Math.Max(_changedEnd, (int)(point - First) + 1);
    }

    /// <summary>The points that have changed since the last call.</summary>
    public void* TakeChanges(out nuint length)
    {
        length = _changedEnd == 0 ? 0 : (nuint)((_changedEnd - _firstChanged) * sizeof(Point));
        _changedEnd = 0;
        return First + _firstChanged;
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

        Bytes.Clear(First + (PointCount / 2), SizeInFile / 2);
        (_firstChanged, _changedEnd) = (0, PointCount);
    }

    /// <summary>One interval of time. It is all zero if nothing was recorded in it.</summary>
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
