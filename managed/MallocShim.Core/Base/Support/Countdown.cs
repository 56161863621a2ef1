using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Support;

/// <summary>
/// Decides which calls read the clock. While calls are rare, every one does. While the clock stands still between
/// readings, the number of calls that skip it doubles, up to a limit.
/// </summary>
internal unsafe struct Countdown
{
    private int _left;
    private short _skipped;
    private short _mostSkipped;
    private long _lastLook;

    /// <summary>
    /// Counts a call, and says whether it should read the clock. Once true, it stays so until the count is reset.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static bool RunsOut(Countdown* countdown)
    {
        countdown->_left--;
        return Volatile.Read(ref countdown->_left) < 0;
    }

    /// <inheritdoc cref="RunsOut(Countdown*)"/>
    [MethodImpl(AggressiveInlining)]
    public bool RunsOut() => RunsOut((Countdown*)Unsafe.AsPointer(ref this));

    /// <summary>Sets the count as high as it goes, for a caller that has no use for the clock.</summary>
    public void Postpone() => _left = int.MaxValue;

    /// <summary>Makes the next call run out, and keeps <see cref="TrySkip"/> from skipping it.</summary>
    public void Expire() => (_left, _mostSkipped) = (0, -1);

    /// <summary>
    /// Resets the count cheaply, if the interval is at its longest and the clock has not moved, so that nothing can be
    /// due.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public bool TrySkip()
    {
        if (_skipped != _mostSkipped || Clock.Now != _lastLook)
            return false;
        _left = _skipped;
        return true;
    }

    /// <summary>
    /// Resets the count after the clock was read. The next interval is at most <c>mostCalls</c> calls.
    /// </summary>
    /// <returns>The mean milliseconds between the calls since the last reading.</returns>
    public long Restart(long now, int mostCalls)
    {
        ulong gap = (ulong)Math.Max(now - _lastLook, 0) / (uint)(_skipped + 1);
        _mostSkipped = (short)(mostCalls - 1);
        _left = _skipped = (short)(now == _lastLook ? Math.Min((2 * _skipped) + 1, mostCalls - 1) : 0);
        _lastLook = now;
        return (long)gap;
    }
}
