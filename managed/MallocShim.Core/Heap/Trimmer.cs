using MallocShim.Core.Blocks;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;

namespace MallocShim.Core.Heap;

/// <summary>Gives a heap's free pages back to the system, from the end of its segments and from their middle.</summary>
internal static unsafe class Trimmer
{
    private const nuint RoutinePad = 128 * Bytes.KiB;

    /// <summary>The routine return: the pages of large blocks.</summary>
    public static void TrimLargeBlocks(ref BlockHeap heap, bool mayShrink)
    {
        if (mayShrink)
            heap.Space.Shrink(
                RoutinePad, heap.Space.HugePages.AreInUse ? HugePages.Size : Pages.Size, ref heap.Indexes);
        Sweep(ref heap, Block.LargeSize, staleOnly: false, spareTails: false);
    }

    /// <summary>Returns the pages of blocks that have not changed since the last such call.</summary>
    public static void TrimStaleBlocks(ref BlockHeap heap) =>
        Sweep(ref heap, Pages.Size, staleOnly: true, spareTails: false);

    /// <summary>Returns every free page, but leaves the pad at the end of the heap.</summary>
    /// <returns>Whether anything went back.</returns>
    public static bool TrimAll(ref BlockHeap heap, nuint pad) =>
        heap.Space.Shrink(pad, Pages.Size, ref heap.Indexes)
        | Sweep(ref heap, Pages.Size, staleOnly: false, spareTails: pad != 0);

    /// <summary>
    /// Returns the next piece, from an address on, of the blocks that are too large to return in one. The heap may
    /// change between two calls.
    /// </summary>
    /// <returns>Where to go on; null if there was no such piece.</returns>
    public static byte* TrimNextPiece(ref BlockHeap heap, byte* from)
    {
        var finder = new GiantFinder(from);
        heap.Indexes.VisitAny(Pages.LargestPiece, ref finder);
        if (!finder.Lowest.Exists)
            return null;

        byte* start = Bytes.Max(from, finder.Lowest.UnusedStart + RoutinePad);
        byte* end = Bytes.Min(Bytes.RoundDown(start + Pages.LargestPiece, HugePages.Size), finder.Lowest.UnusedEnd);
        Discard(ref heap, start, end);
        return end;
    }

    private static bool Sweep(ref BlockHeap heap, nuint minSize, bool staleOnly, bool spareTails)
    {
        var sweeper = new Sweeper((BlockHeap*)Unsafe.AsPointer(ref heap), minSize, staleOnly, spareTails);
        heap.Indexes.VisitAny(minSize, ref sweeper);
        return sweeper.FoundAny;
    }

    private static bool Discard(ref BlockHeap heap, byte* start, byte* end)
    {
        start = Bytes.RoundUp(start, Pages.Size);
        end = Bytes.RoundDown(end, Pages.Size);
        if (start >= end)
            return false;
        heap.Space.WithdrawHugePages(start, end);
        return Pages.Discard(start, Bytes.Between(start, end));
    }

    private struct Sweeper(BlockHeap* heap, nuint minSize, bool staleOnly, bool spareTails) : IBlockVisitor
    {
        public bool FoundAny;

        public bool Visit(Block block)
        {
            if (block.Size < minSize || block.IsDiscarded || (spareTails && block.Next.IsEndMarker))
                return true;

            if (staleOnly && !block.IsStale)
            {
                block.NoteStale();
            }
            else if (Discard(ref *heap, block.UnusedStart, block.UnusedEnd))
            {
                block.NoteDiscarded();
                FoundAny = true;
            }
            return true;
        }
    }

    private struct GiantFinder(byte* from) : IBlockVisitor
    {
        public Block Lowest;

        public bool Visit(Block block)
        {
            if (block.Size >= Pages.LargestPiece && !block.IsDiscarded && block.UnusedEnd > from
                && (!Lowest.Exists || block.Address < Lowest.Address))
            {
                Lowest = block;
            }
            return true;
        }
    }
}
