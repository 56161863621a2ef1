using MallocShim.Core.Blocks;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;

namespace MallocShim.Core.Heap;

/// <summary>How a heap frees blocks whose pages may go back to the system, and how it gives them back.</summary>
internal static unsafe class Purging
{
    /// <summary>Frees a live block, and tracks the free one that it becomes part of.</summary>
    /// <param name="heap">The heap.</param>
    /// <param name="index">Its index in use.</param>
    /// <param name="block">The block.</param>
    /// <param name="purge">Whether to purge the block's own pages at once.</param>
    public static void ReleaseIdle<TIndex>(this ref BlockHeap heap, ref TIndex index, Block block, bool purge = false)
        where TIndex : struct, IFreeIndex
    {
        if (block.MergedSize < Block.PurgeableSize)
            heap.Release(ref index, block);
        else
            ReleaseAndTrack(ref heap, ref index, block, purge);
    }

    /// <summary>Purges about so many bytes, or one huge page, from the end of the oldest idle block.</summary>
    /// <returns>The bytes purged; 0 if nothing is idle.</returns>
    public static nuint Purge(this ref BlockHeap heap, nuint wanted)
    {
        Block block = heap.Space.Idle.Oldest;
        if (!block.Exists)
            return 0;

        PageRange dirty = heap.Space.Idle.Untrack(block);
        byte* start = Bytes.RoundDown(dirty.End - Math.Min(wanted, HugePages.Size), heap.Space.Unit);
        start = Bytes.Max(start, dirty.Start);
        heap.Space.Discard(new PageRange(start, dirty.End));
        heap.Space.Idle.Track(block, new PageRange(dirty.Start, start), asOldest: true);
        return Bytes.Between(start, dirty.End);
    }

    /// <summary>
    /// Shrinks the heap, leaving a pad. It also starts to track every other free block, since the course's functions do
    /// not.
    /// </summary>
    /// <returns>Whether it shrank.</returns>
    public static bool PrepareTrim(this ref BlockHeap heap, nuint pad)
    {
        bool hasShrunk = heap.Space.Shrink(ref heap.Indexes, pad);
        var tracker = new Tracker((IdleBlocks*)Unsafe.AsPointer(ref heap.Space.Idle), sparesEnds: pad != 0);
        heap.Indexes.VisitAny(Block.PurgeableSize, ref tracker);
        heap.Space.Idle.NoteResident(heap.Space.Idle.Account.Bytes);
        return hasShrunk;
    }

    private static void ReleaseAndTrack<TIndex>(ref BlockHeap heap, ref TIndex index, Block block, bool purge)
        where TIndex : struct, IFreeIndex
    {
        // The merge makes the trailer before the block and the header after it unused, so their pages are dirty too.
        (Block first, Block next) = (block.FollowsFree ? block.Previous : block, block.Next);
        var own = PageRange.Around(block.Address - Block.TrailerSize, next.UnusedStart);
        PageRange before = block.FollowsFree ? IdleBlocks.DirtyPagesOf(first) : default;
        PageRange after = next.IsFree ? IdleBlocks.DirtyPagesOf(next) : default;
        PageRange dirty = before.Join(purge ? default : own).Join(after);
        nuint gaps = Bytes.Beyond(dirty.Size, before.Size + (purge ? 0 : own.Size) + after.Size);
        nuint idleBefore = heap.Space.Idle.Account.Bytes;

        heap.Release(ref index, block);
        if (purge)
            heap.Space.Discard(own.Within(IdleBlocks.UnusedPagesOf(first)));
        heap.Space.Idle.Track(first, dirty);
        heap.Space.Idle.NoteResident(Bytes.Beyond(heap.Space.Idle.Account.Bytes, idleBefore + gaps));
    }

    private readonly struct Tracker(IdleBlocks* idle, bool sparesEnds) : IBlockVisitor
    {
        public bool Visit(Block block)
        {
            if (sparesEnds && block.CheckedFree().Next.IsEndMarker)
                idle->Untrack(block);
            else if (!block.IsTracked)
                idle->Track(block, IdleBlocks.DirtyPagesOf(block));
            return true;
        }
    }
}
