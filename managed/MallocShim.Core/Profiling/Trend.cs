using System.Numerics;

namespace MallocShim.Core.Profiling;

/// <summary>
/// A call stack's live bytes at up to seven evenly spaced times. The period between them doubles as the program runs
/// on.
/// </summary>
internal unsafe struct Trend
{
    private const int Points = 7;

    // Point k is the figure at k + 1 periods, for the times up to this one. At any later time it is the present figure.
    private long _changedAt;
    private fixed long _liveBytes[Points];

    /// <summary>Call it before the live bytes change.</summary>
    [MethodImpl(AggressiveInlining)]
    public void Advance(long now, long liveBytes)
    {
        if (now != _changedAt)
            FillUpTo(now, liveBytes);
    }

    /// <summary>The period is the smallest power of two of which eight reach beyond the time.</summary>
    private static int PeriodShiftAt(long time) => Math.Max(0, BitOperations.Log2((ulong)time) - 2);

    private void FillUpTo(long now, long liveBytes)
    {
        (int oldShift, int shift) = (PeriodShiftAt(_changedAt), PeriodShiftAt(now));
        for (long point = 0, time; (time = (point + 1) << shift) <= now; point++)
            _liveBytes[point] = time <= _changedAt ? _liveBytes[(time >> oldShift) - 1] : liveBytes;
        _changedAt = now;
    }
}
