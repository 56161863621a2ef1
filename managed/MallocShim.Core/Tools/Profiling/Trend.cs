using System.Numerics;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>
/// A call stack's live bytes at up to seven evenly spaced times. The period between them doubles whenever the run
/// outgrows them.
/// </summary>
internal unsafe struct Trend
{
    private const int Points = 7;

    // Point k holds the live bytes at k + 1 periods. Points are filled lazily, and are valid only up to _changedAt; at
    // any later time, the figure is the stack's current one.
    private long _changedAt;
    private fixed long _liveBytes[Points];

    /// <summary>Call it before the live bytes change.</summary>
    [MethodImpl(AggressiveInlining)]
    public void Advance(long now, long liveBytes)
    {
        if (now != _changedAt)
            FillUpTo(now, liveBytes);
    }

    /// <summary>Adds another stack's past. Neither stack may have anything live.</summary>
    public void Add(ref Trend other, long now)
    {
        Advance(now, 0);
        other.Advance(now, 0);
        for (long point = 0; (point + 1) << PeriodShiftAt(now) <= now; point++)
            _liveBytes[point] += other._liveBytes[point];
    }

    /// <summary>
    /// The logarithm of the period: the smallest power of two such that eight periods exceed the time.
    /// </summary>
    private static int PeriodShiftAt(long time) => Math.Max(0, BitOperations.Log2((ulong)time) - 2);

    private void FillUpTo(long now, long liveBytes)
    {
        (int oldShift, int shift) = (PeriodShiftAt(_changedAt), PeriodShiftAt(now));
        for (long point = 0, time; (time = (point + 1) << shift) <= now; point++)
            _liveBytes[point] = time <= _changedAt ? _liveBytes[(time >> oldShift) - 1] : liveBytes;
        _changedAt = now;
    }
}
