using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Placement;

namespace MallocShim.Core.Courses.Heap;

/// <summary>
/// How a heap releases the whole pages inside its free blocks to the <see cref="PageRecord"/>. The course's frees leave
/// that to the next trim, to save time.
/// </summary>
internal static unsafe class PageTracking
{
    /// <summary>Frees a live block, and releases the pages that this leaves unused.</summary>
    [MethodImpl(AggressiveInlining)]
    public static void ReleaseWithPages<TIndex>(this ref BlockHeap heap, ref TIndex index, Block block)
        where TIndex : struct, IFreeIndex
    {
        // The merge makes the footer before the block and the tags after it unused too.
        Block first = block.FollowsFree ? block.Previous : block;
        byte* end = block.Next.UnusedStart;
        heap.Release(ref index, block);
        if (first.Size >= heap.TrackedSize)
            heap.ReleasePages(first, block.Address - Link.Size, end);
    }

    /// <summary>Releases those of a free block's unused pages that hold a byte of a range.</summary>
    [MethodImpl(AggressiveInlining)]
    public static void ReleasePages(this ref BlockHeap heap, Block free, byte* start, byte* end)
    {
        PageRange pages = PageRange.Around(start, end).Within(PageRange.Inside(free.UnusedStart, free.UnusedEnd));
        if (!pages.IsEmpty)
            heap.Space->Record.Release(pages);
    }

    /// <summary>Releases the unused pages of every free block, and tracks pages from then on.</summary>
    public static void ReleaseAllPages(this ref BlockHeap heap)
    {
        heap.StartTracking();
        var releaser = new Releaser((BlockHeap*)Unsafe.AsPointer(ref heap));
        if (heap.FreeCount != 0)
            heap.Indexes.VisitAny(heap.TrackedSize, ref releaser);
    }

    private readonly struct Releaser(BlockHeap* heap) : IBlockVisitor
    {
        public bool Visit(Block block)
        {
            if (!block.CheckedFree().HasValidFooter)
                Damage.StopAt(block);
            heap->ReleasePages(block, block.Address, block.Next.Address);
            return true;
        }
    }
}
