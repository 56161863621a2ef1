using MallocShim.Core.Os;

namespace MallocShim.Core.Memory;

/// <summary>
/// The one rule for giving memory back. Free pages beyond 256 KiB and an eighth of the bytes in use go back at once.
/// If the program has lately come back for such memory, twice what it came back for may stay, until it has lain unused
/// through a whole period. So it goes within two periods of its last use.
/// </summary>
/// <remarks>
/// The rule sees only a pool's level, which is its bytes in use. What the level has fallen by since the last return is
/// taken to be free and resident. Pages that this misses go by age: a pool marks them stale at the end of one period,
/// and returns them at the end of the next.
/// </remarks>
internal struct ReturnRule
{
    public const long PeriodMilliseconds = 4096;

    private const nuint SmallestShare = 256 * Bytes.KiB;

    // Levels since the last return: at it, the most before this period, and the extremes in this period.
    private nuint _atReturn;
    private nuint _earlierHigh;
    private nuint _periodHigh;
    private nuint _periodLow;

    private nuint _returnedLately;
    private bool _hasReturnedInPeriod;

    private readonly nuint High => Math.Max(_earlierHigh, _periodHigh);

    /// <summary>Whether so many free bytes are more than may always stay.</summary>
    /// <param name="free">The free bytes.</param>
    /// <param name="level">The bytes in use.</param>
    /// <param name="tolerance">What the program has said may stay.</param>
    public static bool ExceedsShare(nuint free, nuint level, nuint tolerance) =>
        free > SmallestShare + (level / 8) && free > tolerance;

    /// <summary>Notes a level, at the latest just before it falls.</summary>
    /// <returns>Whether it is a new high, so that the memory just taken was most likely not resident.</returns>
    [MethodImpl(AggressiveInlining)]
    public bool Note(nuint level)
    {
        if (level <= _periodHigh)
            return false;
        _periodHigh = level;
        return level > _earlierHigh;
    }

    /// <summary>
    /// After a fall: whether the pool must now return its free pages, of which it has at most so many.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public bool IsDue(nuint level, nuint free, nuint tolerance)
    {
        _periodLow = Math.Min(_periodLow, level);
        nuint idle = Math.Min(High - level, free);
        nuint kept = 2 * Math.Min(High - _atReturn, _returnedLately);
        if (idle <= kept || !ExceedsShare(idle - kept, level, tolerance))
            return false;

        NoteReturn(level);
        return true;
    }

    /// <summary>Whether the pool has more than its share, which it keeps only because the program came back.</summary>
    public readonly bool KeepsExtra(nuint level, nuint free, nuint tolerance) =>
        ExceedsShare(Math.Min(High - level, free), level, tolerance);

    /// <returns>Whether the pool must now return its free pages.</returns>
    public bool EndPeriod(nuint level, nuint tolerance)
    {
        Note(level);
        if (!_hasReturnedInPeriod)
            _returnedLately = Math.Min(_returnedLately, _periodHigh - Math.Min(_periodLow, level));
        _hasReturnedInPeriod = false;

        bool isDue = ExceedsShare(High - _periodHigh, level, tolerance);
        if (isDue)
            NoteReturn(level);
        _earlierHigh = High;
        _periodHigh = _periodLow = level;
        return isDue;
    }

    /// <summary>For a pool that gets a new user, whose taking of memory is no coming back.</summary>
    public void ForgetReturns() => _returnedLately = 0;

    public void NoteReturn(nuint level)
    {
        _returnedLately += Math.Max(High, level) - level;
        _hasReturnedInPeriod = true;
        _atReturn = _earlierHigh = _periodHigh = level;
    }
}
