using MallocShim.Core.Blocks;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;

namespace MallocShim.Core.Heap;

/// <summary>Gives a heap's free pages back to the system, from the end of its segments and from their middle.</summary>
internal static unsafe class Trimmer
{
    private const nuint RoutinePad = 128 * Bytes.KiB;

    /// <summary>The routine return: large blocks only, and no huge page is broken up.</summary>
    public static void TrimLargeBlocks(ref BlockHeap heap, bool mayShrink)
    {
        nuint granule = heap.Space.HugePages.InUse ? HugePages.Size : Pages.Size;
        if (mayShrink)
            heap.Space.Shrink(RoutinePad, granule, ref heap.Indexes);

        var discarder = new RoutineDiscarder(granule);
        heap.Indexes.VisitAny(ReturnSchedule.LargeBlock, ref discarder);
    }

    /// <summary>Returns every free page, but leaves the pad at the end of the heap.</summary>
    /// <returns>Whether anything went back.</returns>
    public static bool TrimAll(ref BlockHeap heap, nuint pad)
    {
        bool shrank = heap.Space.Shrink(pad, Pages.Size, ref heap.Indexes);
        var discarder = new ThoroughDiscarder(spareTails: pad != 0);
        heap.Indexes.VisitAny(Pages.Size, ref discarder);
        return shrank || discarder.FoundAny;
    }

    private static bool DiscardInside(Block block, nuint granule)
    {
        byte* start = Bytes.RoundUp(block.UnusedStart, granule);
        byte* end = Bytes.RoundDown(block.UnusedEnd, granule);
        return start < end && Pages.Discard(start, Bytes.Between(start, end));
    }

    private readonly struct RoutineDiscarder(nuint granule) : IBlockVisitor
    {
        public bool Visit(Block block)
        {
            if (block.Size >= ReturnSchedule.LargeBlock && !block.IsDiscarded && DiscardInside(block, granule))
                block.NoteDiscarded();
            return true;
        }
    }

    private struct ThoroughDiscarder(bool spareTails) : IBlockVisitor
    {
        public bool FoundAny;

        public bool Visit(Block block)
        {
            if (spareTails && block.Next.IsEndMarker)
                return true;

            if (DiscardInside(block, Pages.Size) && !block.IsDiscarded)
            {
                FoundAny = true;
                block.NoteDiscarded();
            }
            return true;
        }
    }
}
