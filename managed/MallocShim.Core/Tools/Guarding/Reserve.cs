using System.Numerics;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Tools.Profiling;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>What one call stack has had of the guard pages.</summary>
internal struct StackUse
{
    /// <summary>Its guarded blocks that are live.</summary>
    public uint Live;

    /// <summary>Whether it has a call that few earlier stacks have, as any path that has not run before does.</summary>
    public bool IsNovel;

    public bool HasAllocated;
    public bool HasUnguarded;

    // Its guarded blocks as they stood in some second. The count halves with each later one.
    private uint _recent;
    private uint _second;

    /// <summary>Its guarded blocks of late.</summary>
    public readonly uint RecentAt(long now) => (uint)((ulong)_recent >> (int)Math.Min(SecondOf(now) - _second, 32));

    public void NoteGuarded(long now) => (_recent, _second) = (RecentAt(now) + 1, SecondOf(now));

    private static uint SecondOf(long now) => (uint)(now >> 10);
}

/// <summary>
/// Memory and time for guard pages that are kept for the call stacks that have had few. It comes into play when the
/// bounds that all blocks share are used up.
/// </summary>
/// <remarks>
/// The more that a stack has had, the emptier the reserve must be for it to take more. So busy stacks, however many,
/// leave half of it to those that have nothing, and all of those leave a quarter to the novel ones.
/// <code>
///   blocks that the stack has     none, and novel   none   1-2   3-6   7-14   ...   255-510   more
///   it may fill, in sixteenths          16           12     8     7     6     ...      1       0
/// </code>
/// For memory the stack's live blocks count, and for time its recent ones.
/// </remarks>
internal unsafe struct Reserve
{
    public const nuint MostWasted = 32 * Bytes.MiB;

    private const int Whole = 16;

    // In nanoseconds, as in Rationing: a burst, and then a twentieth of the time.
    private const long Burst = 400_000_000, NanosecondsPerMillisecond = 1_000_000 / 20;

    private TokenBucket _timeBudget;

    /// <summary>Whether a stack may have one more block, given the bytes that the reserve has and has lent.</summary>
    public static bool HasMemoryFor(StackUse* stack, nuint lent, nuint size) =>
        lent < size / Whole * (nuint)ShareOf(stack->Live, stack->IsNovel);

    /// <summary>Charges a block's cost, if its stack may have so much.</summary>
    public bool TrySpendTime(StackUse* stack, long cost, long now)
    {
        int share = ShareOf(stack->RecentAt(now), stack->IsNovel);
        if (share == 0 || !_timeBudget.HasTokens(Burst / Whole * share, now, NanosecondsPerMillisecond))
            return false;
        _timeBudget.Spend(cost, now, NanosecondsPerMillisecond);
        return true;
    }

    private static int ShareOf(uint blocks, bool isNovel) =>
        blocks != 0 ? Math.Max((Whole / 2) + 1 - BitOperations.Log2(blocks + 1), 0) : isNovel ? Whole : Whole * 3 / 4;
}
