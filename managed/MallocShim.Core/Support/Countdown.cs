using MallocShim.Core.Os;

namespace MallocShim.Core.Support;

/// <summary>
/// Says which calls should look at the clock: each one while they are few, and one in so many while they are many.
/// </summary>
internal unsafe struct Countdown
{
    private int _left;
    private short _skipped;
    private short _mostSkipped;
    private long _lastLook;

    /// <summary>Counts a call. True until the next <see cref="Restart"/>.</summary>
    [MethodImpl(AggressiveInlining)]
    public static bool RunsOut(Countdown* countdown)
    {
        countdown->_left--;
        return Volatile.Read(ref countdown->_left) < 0;
    }

    /// <inheritdoc cref="RunsOut(Countdown*)"/>
    [MethodImpl(AggressiveInlining)]
    public bool RunsOut() => RunsOut((Countdown*)Unsafe.AsPointer(ref this));

    /// <summary>For a caller that has no use for the clock.</summary>
    public void Postpone() => _left = int.MaxValue;

    /// <summary>Makes the next call take a full look.</summary>
    public void Expire() => (_left, _mostSkipped) = (0, -1);

    /// <summary>Starts again if the clock has not moved since the last look, so that nothing can be due.</summary>
    [MethodImpl(AggressiveInlining)]
    public bool TrySkip()
    {
        if (_skipped != _mostSkipped || Clock.Now != _lastLook)
            return false;
        _left = _skipped;
        return true;
    }

    /// <returns>The mean time between the calls since the last look.</returns>
    public long Restart(long now, int mostCalls)
    {
        ulong gap = (ulong)Math.Max(now - _lastLook, 0) / (uint)(_skipped + 1);
        _mostSkipped = (short)(mostCalls - 1);
        _left = _skipped = (short)(now == _lastLook ? Math.Min((2 * _skipped) + 1, mostCalls - 1) : 0);
        _lastLook = now;
        return (long)gap;
    }
}
