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

    private Trailer* _oldest;

    public readonly Block Oldest =>
        _oldest != null ? new Block((byte*)_oldest + Block.TrailerSize).Previous : Block.None;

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
        if (dirty.IsEmpty)
            return;

        Account.Bytes += dirty.Size;
        trailer->Newer = _oldest != null ? _oldest : trailer;
        trailer->Older = _oldest != null ? _oldest->Older : trailer;
        trailer->Older->Newer = trailer->Newer->Older = trailer;
        _oldest = asOldest ? trailer : trailer->Newer;
    }

    /// <summary>Call it before a free block changes.</summary>
    /// <returns>Its dirty pages.</returns>
    [MethodImpl(NoInlining)]
    public PageRange Untrack(Block block)
    {
        PageRange dirty = DirtyPagesOf(block);
        var trailer = (Trailer*)block.UnusedEnd;
        if (block.IsTracked && !dirty.IsEmpty)
        {
            Account.Bytes -= dirty.Size;
            trailer->Older->Newer = trailer->Newer;
            trailer->Newer->Older = trailer->Older;
            _oldest = _oldest != trailer ? _oldest : trailer->Newer != trailer ? trailer->Newer : null;
        }
        block.NoteUntracked();
        return dirty;
    }

    private struct Trailer
    {
        public PageRange Dirty;
        public Trailer* Older;
        public Trailer* Newer;
    }
}
