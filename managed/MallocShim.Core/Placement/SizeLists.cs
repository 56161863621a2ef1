using System.Numerics;
using MallocShim.Core.Blocks;
using MallocShim.Core.Os;

namespace MallocShim.Core.Placement;

/// <summary>
/// One list for each block size below 64 KiB, under a two-level bitmap. Every operation takes constant time.
/// A list's bit is set exactly when it holds a block. A group's bit is set whenever one of its 64 lists' is; it is
/// cleared only when a search finds it stale.
/// </summary>
internal unsafe struct SizeLists
{
    private const nuint GroupCount = 64;
    private const nuint ListCount = 64 * GroupCount;

    private BlockList* _lists;
    private ulong* _listBits;
    private ulong _groupBits;

    public static bool Holds(nuint size) => size < ListCount * Block.Alignment;

    public bool Open(ref SideMemory memory)
    {
        _listBits = (ulong*)memory.Take((GroupCount * sizeof(ulong)) + (ListCount * (nuint)sizeof(BlockList)));
        _lists = (BlockList*)(_listBits + GroupCount);
        return _listBits != null;
    }

    [MethodImpl(AggressiveInlining)]
    public void Add(Block block, nuint size)
    {
        nuint list = size / Block.Alignment;
        _lists[list].Push(block);
        _listBits[list / 64] |= 1UL << (int)list;
        _groupBits |= 1UL << (int)(list / 64);
    }

    [MethodImpl(AggressiveInlining)]
    public readonly void Remove(Block block, nuint size)
    {
        nuint list = size / Block.Alignment;
        BlockList.Remove(block);
        if (!_lists[list].First.Exists)
            _listBits[list / 64] &= ~(1UL << (int)list);
    }

    [MethodImpl(AggressiveInlining)]
    public readonly Block TakeExact(nuint size)
    {
        nuint list = size / Block.Alignment;
        Block block = _lists[list].First;
        if (block.Exists && !_lists[list].DropFirst())
            _listBits[list / 64] &= ~(1UL << (int)list);
        return block;
    }

    /// <summary>The first block of the first list that holds one of at least this size.</summary>
    [MethodImpl(AggressiveInlining)]
    public Block Find(nuint size)
    {
        nuint list = size / Block.Alignment;
        ulong candidates = _listBits[list / 64] >> (int)list;
        return candidates != 0
            ? _lists[list + (uint)BitOperations.TrailingZeroCount(candidates)].First
            : FindAfterGroup(list / 64);
    }

    /// <inheritdoc cref="IPlacement.Visit"/>
    public readonly bool Visit<TVisitor>(nuint minSize, ref TVisitor visitor)
        where TVisitor : struct, IBlockVisitor
    {
        for (nuint list = minSize / Block.Alignment; list < ListCount; list++)
        {
            Block first = _lists[list].First;
            bool marked = (_listBits[list / 64] >> (int)list & _groupBits >> (int)(list / 64) & 1) != 0;
            if (marked != first.Exists || !_lists[list].Visit(ref visitor))
                return false;
            if (first.Exists && first.Size != list * Block.Alignment)
                return false;
        }
        return true;
    }

    [MethodImpl(AggressiveInlining)]
    private Block FindAfterGroup(nuint group)
    {
        for (ulong groups = _groupBits & (~1UL << (int)group); groups != 0; groups &= groups - 1)
        {
            uint next = (uint)BitOperations.TrailingZeroCount(groups);
            if (_listBits[next] != 0)
                return _lists[(next * 64) + (uint)BitOperations.TrailingZeroCount(_listBits[next])].First;
            _groupBits &= ~(1UL << (int)next);
        }
        return Block.None;
    }
}
