using MallocShim.Core.Courses.Blocks;

namespace MallocShim.Core.Courses.Placement;

/// <summary>
/// Free blocks ordered by size, and newest first within a size. It is a treap threaded through the blocks: a parent's
/// priority, a hash of its address, is above its children's, which keeps the expected depth logarithmic.
/// Each block points back at the link that points to it, so the tree must never move.
/// </summary>
internal unsafe struct SizeTree
{
    private ulong _root;
    private bool _isOpen;

    /// <summary>The size of the largest block, or 0.</summary>
    public nuint LargestSize
    {
        get
        {
            nuint size = 0;
            for (Block block = Root; block.Exists; block = RightOf(block).Follow())
                size = block.Size;
            return size;
        }
    }

    private Link RootLink => new((byte*)Unsafe.AsPointer(ref _root), 0);

    private Block Root => _isOpen ? new Block(RootLink.Target) : Block.None;

    /// <summary>Call it before the first <see cref="Add"/>. Until then, searches find the tree empty.</summary>
    public void Open()
    {
        RootLink.Set(Block.None);
        _isOpen = true;
    }

    /// <summary>The first block of at least this size.</summary>
    [MethodImpl(AggressiveInlining)]
    public Block Find(nuint size)
    {
        Block best = Block.None;
        for (Block block = Root; block.Exists;)
        {
            if (block.Size >= size)
                best = block;
            block = ChildFor(block, size).Follow();
        }
        return best;
    }

    [MethodImpl(NoInlining)]
    public void Add(Block block, nuint size)
    {
        ulong priority = Priority(block);
        Link link = RootLink;
        Block rest = Root;
        while (rest.Exists && Priority(rest) > priority)
        {
            link = ChildFor(rest, size);
            rest = link.Follow();
        }

        // The new block takes this place, and the subtree that was there is split into its two children.
        Attach(link, block);
        Link smaller = LeftOf(block);
        Link larger = RightOf(block);
        while (rest.Exists)
        {
            if (rest.Size >= size)
            {
                Attach(larger, rest);
                larger = LeftOf(rest);
                rest = larger.Follow();
            }
            else
            {
                Attach(smaller, rest);
                smaller = RightOf(rest);
                rest = smaller.Follow();
            }
        }
        smaller.Set(Block.None);
        larger.Set(Block.None);
    }

    /// <summary>Takes a block out, and zips its two subtrees together in its place.</summary>
    [MethodImpl(NoInlining)]
    public static void Remove(Block block)
    {
        var link = new Link(ReferrerOf(block).Follow().Address, 0);
        Block left = LeftOf(block).Follow();
        Block right = RightOf(block).Follow();
        while (left.Exists && right.Exists)
        {
            if (Priority(left) > Priority(right))
            {
                Attach(link, left);
                link = RightOf(left);
                left = link.Follow();
            }
            else
            {
                Attach(link, right);
                link = LeftOf(right);
                right = link.Follow();
            }
        }

        Block last = left.Exists ? left : right;
        if (last.Exists)
            Attach(link, last);
        else
            link.Set(Block.None);
    }

    /// <inheritdoc cref="IPlacement.Visit"/>
    public bool Visit<TVisitor>(nuint minSize, ref TVisitor visitor)
        where TVisitor : struct, IBlockVisitor =>
        !_isOpen || Visit(RootLink, 0, nuint.MaxValue, minSize, ref visitor);

    private static bool Visit<TVisitor>(Link link, nuint least, nuint most, nuint minSize, ref TVisitor visitor)
        where TVisitor : struct, IBlockVisitor
    {
        var block = new Block(link.Target);
        if (!link.IsIntact)
            return false;
        if (!block.Exists || most < minSize)
            return true;

        // If minSize is 0, the visitor sees a block before it is read here, so that the verifier can vet the pointer.
        if ((minSize == 0 || block.Size >= minSize) && !visitor.Visit(block))
            return false;

        return ReferrerOf(block).Target == link.Place && block.Size >= least && block.Size <= most
            && Visit(LeftOf(block), least, block.Size, minSize, ref visitor)
            && Visit(RightOf(block), block.Size, most, minSize, ref visitor);
    }

    private static Link LeftOf(Block block) => block.LinkAt(0);

    private static Link RightOf(Block block) => block.LinkAt(1);

    private static Link ReferrerOf(Block block) => block.LinkAt(2);

    [MethodImpl(AggressiveInlining)]
    private static Link ChildFor(Block block, nuint size) => block.Size >= size ? LeftOf(block) : RightOf(block);

    [MethodImpl(AggressiveInlining)]
    private static void Attach(Link link, Block block)
    {
        link.Set(block);
        ReferrerOf(block).Set(link.Place);
    }

    // Two rounds, because one multiplication leaves evenly spaced blocks with evenly spaced priorities.
    [MethodImpl(AggressiveInlining)]
    private static ulong Priority(Block block)
    {
        ulong mixed = (ulong)block.Address * 0x9E3779B97F4A7C15;
        return (mixed ^ (mixed >> 32)) * 0x9E3779B97F4A7C15;
    }
}
