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
        dirty = dirty.Within(UnusedPagesOf(block));
        Trailer.Of(block).SetDirtyPages(dirty);
        Account.Bytes += dirty.Size;
        if (!dirty.IsEmpty)
            _byAge.Add(Trailer.Of(block), asOldest);
    }

    /// <summary>Call it before a free block changes.</summary>
    /// <returns>Its dirty pages.</returns>
    [MethodImpl(NoInlining)]
    public PageRange Untrack(Block block)
    {
        PageRange dirty = DirtyPagesOf(block);
        if (block.IsTracked && !dirty.IsEmpty)
        {
            Account.Bytes -= dirty.Size;
            _byAge.Remove(Trailer.Of(block));
        }
        block.NoteUntracked();
        return dirty;
    }
}
