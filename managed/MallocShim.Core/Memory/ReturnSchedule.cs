using MallocShim.Core.Os;

namespace MallocShim.Core.Memory;

/// <summary>
/// Decides when free memory goes back to the system: whenever the live bytes have fallen by an allowance since it
/// last did. A program that keeps coming back for that memory is in a loop, and may keep it for a while.
/// </summary>
internal struct ReturnSchedule
{
    /// <summary>Only frees that leave a block this large are worth telling the schedule about.</summary>
    public const nuint LargeBlock = 64 * Bytes.KiB;

    private const nuint SmallestAllowance = 2 * Bytes.MiB;
    private const long Patience = 10_000_000_000;
    private const int ComebacksInALoop = 2;

    /// <summary>A floor under the allowance, which the program may set.</summary>
    public nuint Tolerance;

    // Live bytes: the most since the last look, the most since the last return, and the level at that return.
    private nuint _recentHigh;
    private nuint _high;
    private nuint _low;

    // How far the live bytes fell over the latest unbroken series of returns.
    private nuint _returned;
    private long _returnedAt;

    private int _comebacks;
    private nuint _loopAllowance;

    /// <summary>Notes a free, and says whether <see cref="IsDue"/> is worth asking.</summary>
    [MethodImpl(AggressiveInlining)]
    public bool Notice(nuint liveBefore, nuint live)
    {
        if (liveBefore > _recentHigh)
            _recentHigh = liveBefore;
        return _recentHigh - live > SmallestAllowance;
    }

    /// <summary>Whether to return memory now. If so, the caller must.</summary>
    public bool IsDue(nuint live, long now)
    {
        _high = Math.Max(_high, _recentHigh);
        _recentHigh = live;

        // Now and then a loop must prove that it is still running, at the price of one return.
        bool isRecent = now - _returnedAt < Patience;
        nuint comeback = _high > _low ? Math.Min(_high - _low, _returned) : 0;
        bool cameBack = comeback > SmallestAllowance / 2;
        if (!isRecent)
            _loopAllowance = 0;
        else if (cameBack && _comebacks + 1 >= ComebacksInALoop)
            _loopAllowance = Math.Max(_loopAllowance, 2 * comeback);

        nuint fall = _high - live;
        if (fall <= Math.Max(Math.Max(Tolerance, _loopAllowance), live / 8))
            return false;

        _comebacks += cameBack ? 1 : 0;
        _returned = cameBack ? fall : _returned + fall;
        _returnedAt = now;
        _high = _low = live;
        return true;
    }
}
