using MallocShim.Core.Blocks;

namespace MallocShim.Core.Placement;

/// <summary>
/// Free blocks ordered by size, and newest first within a size. It is a treap threaded through the blocks: a parent's
/// priority, a hash of its address, is above its children's, which keeps the expected depth logarithmic.
/// Like a <see cref="BlockList"/>, it must never move.
/// </summary>
internal unsafe struct SizeTree
{
    private Block _root;

    /// <summary>The size of the last block, or 0.</summary>
    public readonly nuint LargestSize
    {
        get
        {
            nuint size = 0;
            for (Block block = _root; block.Exists; block = NodeOf(block)->Right)
                size = block.Size;
            return size;
        }
    }

    /// <summary>The first block of at least this size.</summary>
    [MethodImpl(AggressiveInlining)]
    public readonly Block Find(nuint size)
    {
        Block best = Block.None;
        for (Block block = _root; block.Exists;)
        {
            if (block.Size >= size)
            {
                best = block;
                block = NodeOf(block)->Left;
            }
            else
            {
                block = NodeOf(block)->Right;
            }
        }
        return best;
    }

    [MethodImpl(NoInlining)]
    public void Add(Block block, nuint size)
    {
        ulong priority = Priority(block);
        var link = (Block*)Unsafe.AsPointer(ref _root);
        while (link->Exists && Priority(*link) > priority)
            link = link->Size >= size ? &NodeOf(*link)->Left : &NodeOf(*link)->Right;

        // The new block takes this place, and what was there is dealt out to its two sides.
        Block rest = *link;
        Attach(link, block);
        Block* smaller = &NodeOf(block)->Left;
        Block* larger = &NodeOf(block)->Right;
        while (rest.Exists)
        {
            if (rest.Size >= size)
            {
                Attach(larger, rest);
                larger = &NodeOf(rest)->Left;
                rest = *larger;
            }
            else
            {
                Attach(smaller, rest);
                smaller = &NodeOf(rest)->Right;
                rest = *smaller;
            }
        }
        *smaller = *larger = Block.None;
    }

    /// <summary>Takes a block out, and zips its two subtrees together in its place.</summary>
    [MethodImpl(NoInlining)]
    public static void Remove(Block block)
    {
        Block* link = NodeOf(block)->Referrer;
        Block left = NodeOf(block)->Left;
        Block right = NodeOf(block)->Right;
        while (left.Exists && right.Exists)
        {
            if (Priority(left) > Priority(right))
            {
                Attach(link, left);
                link = &NodeOf(left)->Right;
                left = *link;
            }
            else
            {
                Attach(link, right);
                link = &NodeOf(right)->Left;
                right = *link;
            }
        }

        Block last = left.Exists ? left : right;
        if (last.Exists)
            Attach(link, last);
        else
            *link = Block.None;
    }

    /// <inheritdoc cref="IPlacement.Visit"/>
    public bool Visit<TVisitor>(nuint minSize, ref TVisitor visitor)
        where TVisitor : struct, IBlockVisitor =>
        Visit((Block*)Unsafe.AsPointer(ref _root), 0, nuint.MaxValue, minSize, ref visitor);

    private static bool Visit<TVisitor>(Block* link, nuint least, nuint most, nuint minSize, ref TVisitor visitor)
        where TVisitor : struct, IBlockVisitor
    {
        Block block = *link;
        if (!block.Exists || most < minSize)
            return true;

        // With no lower bound the visitor sees a block before we read it, so a checker can vet the pointer.
        if ((minSize == 0 || block.Size >= minSize) && !visitor.Visit(block))
            return false;

        Node* node = NodeOf(block);
        return node->Referrer == link && block.Size >= least && block.Size <= most
            && Visit(&node->Left, least, block.Size, minSize, ref visitor)
            && Visit(&node->Right, block.Size, most, minSize, ref visitor);
    }

    private static Node* NodeOf(Block block) => block.Links<Node>();

    private static void Attach(Block* link, Block block)
    {
        *link = block;
        NodeOf(block)->Referrer = link;
    }

    // Two rounds, because one multiplication leaves evenly spaced blocks with evenly spaced priorities.
    [MethodImpl(AggressiveInlining)]
    private static ulong Priority(Block block)
    {
        ulong mixed = (ulong)block.Address * 0x9E3779B97F4A7C15;
        return (mixed ^ (mixed >> 32)) * 0x9E3779B97F4A7C15;
    }

    private struct Node
    {
        public Block Left;
        public Block Right;
        public Block* Referrer;
    }
}
