using MallocShim.Core.Courses.Blocks;

namespace MallocShim.Core.Courses.Heap;

/// <summary>When a free block that is too large is split, and which part of it is handed out.</summary>
/// <param name="threshold">The bytes of payload that must remain.</param>
/// <param name="handsOutTail">Whether the front is what remains.</param>
internal readonly struct SplitRule(nuint threshold, bool handsOutTail)
{
    public nuint SmallestRemainder { get; } = Block.SizeFor((nuint)Math.Min(threshold, Block.MaxRequest));

    public bool HandsOutTail { get; } = handsOutTail;

    public bool Allows(nuint remainder) => remainder >= SmallestRemainder;
}
