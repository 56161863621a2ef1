using MallocShim.Core.Blocks;

namespace MallocShim.Core.Heap;

/// <summary>When a free block that is too large is split, and which part of it is handed out.</summary>
/// <param name="threshold">The bytes of payload that must remain.</param>
/// <param name="handsOutTail">Whether the front is what remains.</param>
internal readonly struct SplitRule(nuint threshold, bool handsOutTail)
{
    private readonly nuint _smallestRemainder = Block.SizeFor((nuint)Math.Min(threshold, Block.MaxRequest));

    public bool HandsOutTail { get; } = handsOutTail;

    public bool Allows(nuint remainder) => remainder >= _smallestRemainder;
}
