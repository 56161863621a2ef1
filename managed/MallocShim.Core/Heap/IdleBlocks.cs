using MallocShim.Core.Blocks;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;

namespace MallocShim.Core.Heap;

/// <summary>
/// A heap's free blocks that have resident pages, in a ring by age. The trailer of a tracked block has one range of
/// <i>dirty</i> pages; its other unused pages are fresh, and read as zero. Nothing is known of an untracked block.
/// </summary>
internal unsafe struct IdleBlocks
{
    public IdleAccount Account;

    private TrailerRing _byAge;

    // A merge joins two dirty ranges and the fresh pages between them into one dirty range. This upper bound on the
    // resident bytes leaves those fresh pages out.
    private nuint _mostResident;

    /// <summary>The bytes of the tracked blocks' fresh pages.</summary>
    public nuint FreshBytes { get; private set; }

    /// <summary>The tracked blocks' bytes that are surely not resident: the fresh ones, and some dirty ones.</summary>
    public readonly nuint AbsentBytes => FreshBytes + Bytes.Beyond(Account.Bytes, _mostResident);

    public readonly Block Oldest => _byAge.First;

    public static PageRange UnusedPagesOf(Block block) => PageRange.Inside(block.UnusedStart, block.UnusedEnd);

    [MethodImpl(AggressiveInlining)]
    public static PageRange DirtyPagesOf(Block block) =>
        block.CheckedFree().IsTracked
            ? Trailer.Of(block).DirtyPages
            : PageRange.Around(block.Address, block.Next.Address);

    /// <summary>Tracks a free block, unless it is small.</summary>
    [MethodImpl(AggressiveInlining)]
    public void Track(Block block, PageRange dirty, bool asOldest = false)
    {
        if (block.Size < Block.PurgeableSize)
            return;
        block.NoteTracked();
        PageRange unused = UnusedPagesOf(block);
        dirty = dirty.Within(unused);
        Trailer.Of(block).SetDirtyPages(dirty);
        Account.Bytes += dirty.Size;
        FreshBytes += unused.Size - dirty.Size;
        if (!dirty.IsEmpty)
            _byAge.Add(Trailer.Of(block), asOldest);
    }

    /// <summary>Call it after tracking pages that may be resident, and were not tracked before.</summary>
    public void NoteResident(nuint bytes) => _mostResident = Math.Min(_mostResident + bytes, Account.Bytes);

    /// <summary>Stops tracking a free block. Call it before the block changes.</summary>
    /// <returns>Its dirty pages.</returns>
    [MethodImpl(NoInlining)]
    public PageRange Untrack(Block block)
    {
        PageRange dirty = DirtyPagesOf(block);
        if (block.IsTracked)
            FreshBytes -= UnusedPagesOf(block).Size - dirty.Size;
        if (block.IsTracked && !dirty.IsEmpty)
        {
            Account.Bytes -= dirty.Size;
            _byAge.Remove(Trailer.Of(block));
        }
        block.NoteUntracked();
        return dirty;
    }
}
