using System.Numerics;
using MallocShim.Core.Courses.Blocks;

namespace MallocShim.Core.Courses.Heap;

/// <summary>
/// Blocks of a thread's heap that other threads have freed, and that still look live to that heap. They are kept in 64
/// lists, by size modulo 1 KiB. The shared heap's lock guards them.
/// </summary>
internal unsafe struct RemoteFrees
{
    private const int ListCount = 64;

    // A bit for each list that has blocks.
    private ulong _inUse;
    private fixed ulong _heads[ListCount];

    /// <summary>The owner may ask without the lock.</summary>
    public bool HasAny => Volatile.Read(ref _inUse) != 0;

    public void Add(Block block)
    {
        int list = ListFor(block.Size);
        block.LinkAt(0).Set(Head(list));
        StampOf(block) = ~(nint)block.Address;
        Head(list) = block;
        Volatile.Write(ref _inUse, _inUse | (1UL << list));
    }

    /// <summary>A block of just this size, if one is at hand.</summary>
    public Block TryTake(nuint size) =>
        Head(ListFor(size)) is { Exists: true } first && first.Size == size ? Pop(ListFor(size)) : Block.None;

    public Block TakeAny() => Pop(BitOperations.TrailingZeroCount(_inUse));

    /// <summary>
    /// Whether a block that looks live is listed here. Each listed block is stamped, so few others need a search.
    /// </summary>
    public bool Holds(Block block)
    {
        if (StampOf(block) != ~(nint)block.Address)
            return false;

        Block listed = Head(ListFor(block.Size));
        while (listed.Exists && !listed.Is(block))
            listed = listed.LinkAt(0).Follow();
        return listed.Exists;
    }

    private static int ListFor(nuint size) => (int)(size / Block.Alignment % ListCount);

    private static ref nint StampOf(Block block) => ref *(nint*)block.LinkAt(1).Place;

    private ref Block Head(int list) => ref *(Block*)Unsafe.AsPointer(ref _heads[list]);

    private Block Pop(int list)
    {
        Block block = Head(list);
        if (StampOf(block) != ~(nint)block.Address)
            Damage.StopAt(block);
        Head(list) = block.LinkAt(0).Follow();
        StampOf(block) = 0;
        if (!Head(list).Exists)
            Volatile.Write(ref _inUse, _inUse & ~(1UL << list));
        return block;
    }
}
