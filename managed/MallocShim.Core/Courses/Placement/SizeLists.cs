using System.Numerics;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;

namespace MallocShim.Core.Courses.Placement;

/// <summary>
/// Segregated free lists, one for each block size below 64 KiB, under a two-level bitmap. Every operation takes
/// constant time. A list's bit is set exactly when the list is not empty. A group's bit is set if any of its 64 lists'
/// bits is, and is cleared lazily, by a search that finds it stale.
/// </summary>
internal unsafe struct SizeLists
{
    /// <summary>Every list is for a size below this.</summary>
    private const nuint HighestLimit = Block.ShortcutLimit;

    private const nuint GroupSpan = 64 * Block.Alignment;

    private BlockList* _lists;
    private ulong* _listBits;
    private ulong _groupBits;
    private nuint _limit;

    public readonly bool Holds(nuint size) => size < _limit;

    /// <summary>
    /// Allocates the tables. A heap that can never be large gets fewer lists, so that they cost under 1% of its size.
    /// </summary>
    public bool Open(nuint largestHeap, ref SideMemory memory)
    {
        // Half a group at a time, so that a small buffer keeps room for its blocks.
        nuint limit = Math.Min(Bytes.RoundUp((largestHeap / 64) + 1, GroupSpan / 2), HighestLimit);
        nuint groups = (limit + GroupSpan - 1) / GroupSpan;
        nuint listBytes = limit / Block.Alignment * (nuint)sizeof(BlockList);
        _listBits = (ulong*)memory.Take((groups * sizeof(ulong)) + listBytes);
        _lists = (BlockList*)(_listBits + groups);
        _limit = _listBits != null ? limit : 0;
        return _listBits != null;
    }

    [MethodImpl(AggressiveInlining)]
    public void Add(Block block, nuint size)
    {
        nuint list = size / Block.Alignment;
        if (!_lists[list].Push(block))
            return;
        _listBits[list / 64] |= 1UL << (int)list;
        _groupBits |= 1UL << (int)(list / 64);
    }

    [MethodImpl(AggressiveInlining)]
    public readonly void Remove(Block block, nuint size)
    {
        nuint list = size / Block.Alignment;
        if (_lists[list].Remove(block))
            _listBits[list / 64] ^= 1UL << (int)list;
    }

    [MethodImpl(AggressiveInlining)]
    public readonly Block TakeExact(nuint size)
    {
        nuint list = size / Block.Alignment;
        Block block = _lists[list].First;
        if (!block.Exists)
            return Block.None;
        if (_lists[list].DropFirst(block))
            _listBits[list / 64] ^= 1UL << (int)list;
        return block;
    }

    /// <summary>The first block of the first nonempty list for this size or a larger one.</summary>
    [MethodImpl(AggressiveInlining)]
    public Block Find(nuint size)
    {
        nuint list = size / Block.Alignment;
        ulong candidates = _listBits[list / 64] >> (int)list;
        return candidates != 0
            ? _lists[list + (uint)BitOperations.TrailingZeroCount(candidates)].First
            : FindAfterGroup(list / 64);
    }

    /// <summary>The first block of the last nonempty list.</summary>
    public Block Largest()
    {
        while (_groupBits != 0)
        {
            int group = BitOperations.Log2(_groupBits);
            if (_listBits[group] != 0)
                return _lists[(group * 64) + BitOperations.Log2(_listBits[group])].First;
            _groupBits &= ~(1UL << group);
        }
        return Block.None;
    }

    /// <inheritdoc cref="IPlacement.Visit"/>
    public readonly bool Visit<TVisitor>(nuint minSize, ref TVisitor visitor)
        where TVisitor : struct, IBlockVisitor
    {
        for (nuint list = minSize / Block.Alignment; list < _limit / Block.Alignment; list++)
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
