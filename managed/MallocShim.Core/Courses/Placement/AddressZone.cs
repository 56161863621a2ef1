using System.Numerics;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;

namespace MallocShim.Core.Courses.Placement;

/// <summary>
/// First fit's index of the free blocks in one range of addresses. Each KiB has a leaf: a 64-bit bitmap of the free
/// blocks that start there. A <see cref="BoundTree"/> holds an upper bound on each leaf's largest block. The two take
/// 1% of the range.
/// </summary>
internal unsafe struct AddressZone
{
    private const nuint LeafSpan = 64 * Block.Alignment;

    private byte* _firstHeader;
    private ulong* _leaves;

    // No free block of at least _hintSize starts in a leaf below _hintLeaf, so a search for that size starts there.
    private nuint _hintSize;
    private nuint _hintLeaf;

    private BoundTree _bounds;
    private nuint _leafCount;

    public readonly byte* Start => _firstHeader - Block.HeaderSize;

    public byte* End { get; private set; }

    /// <summary>Sets the start of an empty zone. It covers nothing until <see cref="ExtendTo"/>.</summary>
    public void Open(byte* start)
    {
        End = Bytes.RoundDown(start, Block.Alignment);
        _firstHeader = End + Block.HeaderSize;
    }

    /// <summary>Covers the addresses up to the end. Tables at least double when they grow.</summary>
    public bool ExtendTo(byte* end, ref SideMemory memory)
    {
        nuint needed = (Bytes.Between(Start, end) / LeafSpan) + 1;
        if (needed > _leafCount && !Regrow(Bytes.RoundUp(Math.Max(needed, 2 * _leafCount), 8), ref memory))
            return false;
        if (end > End)
            End = end;
        return true;
    }

    [MethodImpl(AggressiveInlining)]
    public void Add(Block block, nuint size)
    {
        nuint offset = Bytes.Between(_firstHeader, block.Address);
        nuint leaf = offset / LeafSpan;
        _leaves[leaf] |= 1UL << (int)(offset / Block.Alignment);
        if (leaf < _hintLeaf && size >= _hintSize)
            _hintLeaf = leaf;
        _bounds.Raise(leaf, BoundTree.BoundFor(size));
    }

    [MethodImpl(AggressiveInlining)]
    public readonly void Remove(Block block)
    {
        nuint offset = Bytes.Between(_firstHeader, block.Address);
        _leaves[offset / LeafSpan] &= ~(1UL << (int)(offset / Block.Alignment));
    }

    /// <summary>
    /// A shortcut for a repeat of the last size searched for: takes the first block of the hint's leaf, or of the next
    /// leaf if that is empty, provided that the block has exactly this size.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public Block TakeExact(nuint size)
    {
        if (size != _hintSize)
            return Block.None;
        ulong starts = _leaves[_hintLeaf];
        if (starts == 0 && (_hintLeaf + 1 == _leafCount || (starts = _leaves[++_hintLeaf]) == 0))
            return Block.None;

        Block block = LowestOf(_hintLeaf, starts);
        if (block.Size != size)
            return Block.None;
        _leaves[_hintLeaf] = starts & (starts - 1);
        return block;
    }

    /// <summary>The lowest-addressed block of at least this size.</summary>
    /// <param name="size">The size.</param>
    /// <param name="willLeave">
    /// Whether the caller will remove the block, so that its leaf's bound can be lowered now.
    /// </param>
    [MethodImpl(AggressiveInlining)]
    public Block Find(nuint size, bool willLeave)
    {
        int need = BoundTree.BoundFor(size);
        nint leaf = size == _hintSize && _bounds.BoundOf(_hintLeaf) >= need ? (nint)_hintLeaf : _bounds.First(need);
        for (; leaf != BoundTree.NoLeaf; leaf = _bounds.After((nuint)leaf, need))
        {
            Block found = FindIn((nuint)leaf, size, out nuint largestOther);
            if (!found.Exists || willLeave)
                _bounds.Tighten((nuint)leaf, BoundTree.BoundFor(largestOther));
            if (found.Exists)
            {
                _hintSize = size;
                _hintLeaf = (nuint)leaf;
                return found;
            }
        }
        return Block.None;
    }

    /// <inheritdoc cref="IPlacement.Visit"/>
    public bool Visit<TVisitor>(nuint minSize, ref TVisitor visitor)
        where TVisitor : struct, IBlockVisitor
    {
        int need = Math.Max(1, BoundTree.BoundFor(minSize));
        for (nint leaf = _bounds.First(need); leaf != BoundTree.NoLeaf; leaf = _bounds.After((nuint)leaf, need))
        {
            for (ulong starts = _leaves[leaf]; starts != 0; starts &= starts - 1)
            {
                Block block = LowestOf((nuint)leaf, starts);
                if ((minSize == 0 || block.Size >= minSize) && !(visitor.Visit(block) && CanFind(block, (nuint)leaf)))
                    return false;
            }
        }
        return true;
    }

    private static nuint TableSize(nuint leaves) => (leaves * sizeof(ulong)) + BoundTree.SizeFor(leaves);

    [MethodImpl(AggressiveInlining)]
    private readonly Block LowestOf(nuint leaf, ulong starts) =>
        new(_firstHeader + (leaf * LeafSpan) + ((uint)BitOperations.TrailingZeroCount(starts) * Block.Alignment));

    /// <summary>
    /// A leaf's first block that fits, and the largest size among its other blocks. It selects by masks, because the
    /// compiler would turn conditions into branches, and these would be mispredicted.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    private readonly Block FindIn(nuint leaf, nuint size, out nuint largestOther)
    {
        nint found = 0;
        largestOther = 0;
        for (ulong starts = _leaves[leaf]; starts != 0; starts &= starts - 1)
        {
            Block block = LowestOf(leaf, starts);
            nint isFirstToFit = ((nint)(size - 1 - block.Size) & (found - 1)) >> 63;
            found |= (nint)block.Address & isFirstToFit;
            nint excess = ((nint)block.Size & ~isFirstToFit) - (nint)largestOther;
            largestOther += (nuint)(excess & ~(excess >> 63));
        }
        return new Block((byte*)found);
    }

    private bool CanFind(Block block, nuint leaf) =>
        _bounds.Admits(leaf, BoundTree.BoundFor(block.Size)) && (block.Size < _hintSize || leaf >= _hintLeaf);

    private bool Regrow(nuint leafCount, ref SideMemory memory)
    {
        var leaves = (ulong*)memory.Take(TableSize(leafCount));
        if (leaves == null)
            return false;

        short* oldBounds = (short*)(_leaves + _leafCount);
        _bounds.Open((short*)(leaves + leafCount), leafCount);
        for (nuint leaf = 0; leaf < _leafCount; leaf++)
        {
            if (_leaves[leaf] != 0)
            {
                leaves[leaf] = _leaves[leaf];
                _bounds.Raise(leaf, oldBounds[leaf]);
            }
        }

        memory.Return(_leaves, TableSize(_leafCount));
        _leaves = leaves;
        _leafCount = leafCount;
        return true;
    }
}
