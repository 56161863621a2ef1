using MallocShim.Core.Os;

namespace MallocShim.Core.Support;

/// <summary>
/// Says which calls should look at the clock: each one while they are few, and one in 64 while they are many.
/// </summary>
internal unsafe struct Countdown
{
    private const int MostSkipped = 63;

    private int _left;
    private int _skipped;
    private long _lastLook;

    /// <summary>Counts a call. True until the next <see cref="LookAtClock"/>.</summary>
    [MethodImpl(AggressiveInlining)]
    public bool RunsOut() => RunsOut((Countdown*)Unsafe.AsPointer(ref this));

    /// <inheritdoc cref="RunsOut()"/>
    [MethodImpl(AggressiveInlining)]
    public static bool RunsOut(Countdown* countdown)
    {
        countdown->_left--;
        return Volatile.Read(ref countdown->_left) < 0;
    }

    /// <summary>For a caller that has no use for the clock.</summary>
    public void Postpone() => _left = int.MaxValue;

    /// <summary>Starts again if the clock has not moved since the last look, so that nothing can be due.</summary>
    [MethodImpl(AggressiveInlining)]
    public bool TrySkip()
    {
        if (_skipped != MostSkipped || Clock.Now != _lastLook)
            return false;
        _left = MostSkipped;
        return true;
    }

    /// <inheritdoc cref="Clock.Now"/>
    public long LookAtClock()
    {
        long now = Clock.Now;
        _left = _skipped = now == _lastLook ? Math.Min((2 * _skipped) + 1, MostSkipped) : 0;
        return _lastLook = now;
    }
}
