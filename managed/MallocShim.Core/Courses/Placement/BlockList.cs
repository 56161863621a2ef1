using MallocShim.Core.Courses.Blocks;

namespace MallocShim.Core.Courses.Placement;

/// <summary>
/// A doubly linked free list, newest first. The first block's back link is well formed but may be stale, so that
/// removing the first block writes to no other. A zeroed list is empty.
/// </summary>
internal unsafe struct BlockList
{
    private Block _first;

    public readonly Block First => _first;

    [MethodImpl(AggressiveInlining)]
    public static Block After(Block block) => NextOf(block).Follow();

    /// <summary>The block before a listed one, or none.</summary>
    [MethodImpl(AggressiveInlining)]
    public readonly Block Before(Block block) => block.Is(_first) ? Block.None : PreviousOf(block).Follow();

    /// <returns>Whether it is the only block.</returns>
    [MethodImpl(AggressiveInlining)]
    public bool Push(Block block)
    {
        Block next = _first;
        _first = block;
        PreviousOf(block).Set(Block.None);
        if (!next.Exists)
        {
            NextOf(block).Set(Block.None);
            return true;
        }
        NextOf(block).Set(next);
        PreviousOf(next).Set(block);
        return false;
    }

    [MethodImpl(AggressiveInlining)]
    public static void InsertAfter(Block previous, Block block)
    {
        Join(block, After(previous));
        Join(previous, block);
    }

    /// <returns>Whether it was the only block.</returns>
    [MethodImpl(AggressiveInlining)]
    public bool Remove(Block block)
    {
        if (!block.Is(_first))
        {
            Join(PreviousOf(block).Follow(), After(block));
            return false;
        }
        if (NextOf(block).IsNull)
        {
            _first = Block.None;
            return true;
        }
        _first = After(block);
        _first.Prefetch();
        return false;
    }

    /// <returns>Whether it was the only block.</returns>
    [MethodImpl(AggressiveInlining)]
    public bool DropFirst(Block first) => !(_first = After(first)).Exists;

    /// <inheritdoc cref="IPlacement.Visit"/>
    public readonly bool Visit<TVisitor>(ref TVisitor visitor)
        where TVisitor : struct, IBlockVisitor
    {
        Block previous = Block.None;
        for (Block block = _first; block.Exists; block = new Block(NextOf(block).Target))
        {
            if (!visitor.Visit(block) || !NextOf(block).IsIntact
                || !(previous.Exists ? PreviousOf(block).Target == previous.Address : PreviousOf(block).IsIntact))
            {
                return false;
            }
            previous = block;
        }
        return true;
    }

    private static Link NextOf(Block block) => block.LinkAt(0);

    private static Link PreviousOf(Block block) => block.LinkAt(1);

    [MethodImpl(AggressiveInlining)]
    private static void Join(Block previous, Block next)
    {
        NextOf(previous).Set(next);
        if (next.Exists)
            PreviousOf(next).Set(previous);
    }
}
