using MallocShim.Core.Courses.Blocks;

namespace MallocShim.Core.Courses.Placement;

/// <summary>
/// Every free block in one list, the last freed first. A block keeps its place when it is split, and when it absorbs
/// the block after it. Searches scan, because that is how the policies over this list are defined.
/// </summary>
internal struct RecencyList : IFreeIndex
{
    private BlockList _blocks;

    // The predecessor of the block that was removed last. Valid until the list next changes.
    private Block _beforeVacancy;

    public void Add(Block block, nuint size, bool keepsPlace)
    {
        if (keepsPlace && _beforeVacancy.Exists)
            BlockList.InsertAfter(_beforeVacancy, block);
        else
            _blocks.Push(block);
    }

    public void Remove(Block block, nuint size)
    {
        _beforeVacancy = _blocks.Before(block);
        _blocks.Remove(block);
    }

    /// <summary>
    /// The first block that fits with at most <c>slack</c> bytes to spare; failing that, the smallest that fits with at
    /// least <c>leastSpare</c>.
    /// </summary>
    public readonly Block Find(nuint size, nuint slack, nuint leastSpare = 0)
    {
        Block best = Block.None;
        nuint bestSpare = nuint.MaxValue;
        for (Block block = _blocks.First; block.Exists; block = BlockList.After(block))
        {
            nuint spare = block.Size - size;
            if (block.Size < size || spare >= bestSpare)
                continue;
            if (spare <= slack)
                return block;
            if (spare >= leastSpare)
                (best, bestSpare) = (block, spare);
        }
        return best;
    }

    /// <summary>The first of the largest blocks, or none.</summary>
    public readonly Block Largest()
    {
        Block largest = _blocks.First;
        for (Block block = largest; block.Exists; block = BlockList.After(block))
        {
            if (block.Size > largest.Size)
                largest = block;
        }
        return largest;
    }

    /// <summary>Shows the visitor every block.</summary>
    public readonly bool Visit<TVisitor>(ref TVisitor visitor)
        where TVisitor : struct, IBlockVisitor => _blocks.Visit(ref visitor);
}
