using MallocShim.Core.Blocks;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Heap;

/// <summary>
/// A heap's free blocks that have resident pages, in a ring by age. The trailer of a tracked block has one range of
/// <i>dirty</i> pages; its other unused pages are fresh, and read as zero. Nothing is known of an untracked block.
/// </summary>
internal unsafe struct IdleBlocks
{
    public IdleAccount Account;

    private Ring<Trailer> _byAge;

    public readonly Block Oldest =>
        _byAge.First != null ? new Block((byte*)_byAge.First + Block.TrailerSize).Previous : Block.None;

    public static PageRange UnusedPagesOf(Block block) => PageRange.Inside(block.UnusedStart, block.UnusedEnd);

    [MethodImpl(AggressiveInlining)]
    public static PageRange DirtyPagesOf(Block block) =>
        block.IsTracked ? ((Trailer*)block.UnusedEnd)->Dirty : PageRange.Around(block.Address, block.Next.Address);

    /// <summary>Tracks a free block, unless it is small.</summary>
    [MethodImpl(AggressiveInlining)]
    public void Track(Block block, PageRange dirty, bool asOldest = false)
    {
        if (block.Size < Block.PurgeableSize)
            return;
        var trailer = (Trailer*)block.UnusedEnd;
        block.NoteTracked();
        trailer->Dirty = dirty = dirty.Within(UnusedPagesOf(block));
        Account.Bytes += dirty.Size;
        if (!dirty.IsEmpty && asOldest)
            _byAge.Prepend(trailer);
        else if (!dirty.IsEmpty)
            _byAge.Append(trailer);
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
            _byAge.Remove((Trailer*)block.UnusedEnd);
        }
        block.NoteUntracked();
        return dirty;
    }

    private struct Trailer
    {
        public RingLinks Links;
        public PageRange Dirty;
    }
}
