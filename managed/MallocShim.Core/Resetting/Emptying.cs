using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;

namespace MallocShim.Core.Resetting;

/// <summary>How a heap frees many blocks at once, and keeps their memory. No other thread may be using it.</summary>
internal static unsafe class Emptying
{
    /// <summary>Makes each segment one free block. It visits the free blocks, and none of the live ones.</summary>
    public static void FreeAll(this ref BlockHeap heap)
    {
        ref AddressSpace space = ref heap.Space;
        ref Indexes indexes = ref heap.Indexes;

        // These policies find some block without a scan. A free tail stays tracked until its pages have been read.
        Policy quickest = indexes.Has(Order.BySize) ? Policy.BestFit
            : indexes.Has(Order.ByAddress) ? Policy.FirstFit
            : Policy.LifoFit;
        for (nuint left = heap.FreeCount; left != 0; left--)
        {
            Block block = indexes.Find(quickest, Block.MinSize).CheckedFree();
            if (!block.Next.IsEndMarker)
                space.Idle.Untrack(block);
            indexes.Remove(block, block.Size);
        }

        for (Segment* segment = space.Segments.First; segment < space.Segments.End; segment++)
        {
            Block tail = segment->FreeTail;
            PageRange dirty = PageRange.Around(segment->Start, tail.UnusedStart)
                .Join(tail.IsEndMarker ? default : space.Idle.Untrack(tail));
            AddressSpace.EndWithFreeBlock(segment, segment->First, ref indexes);
            space.Idle.Track(segment->First, dirty);
        }
        space.Idle.NoteResident(space.Idle.Account.Bytes);
        heap.ForgetBlocks();
    }

    /// <summary>Frees the live blocks one by one, but for those that hold slabs.</summary>
    public static void FreeAllButChunks(this ref SharedHeap heap)
    {
        using var held = heap.Lock.Enter();
        ref Segments segments = ref heap.Blocks.Space.Segments;
        for (Segment* segment = segments.First; segment < segments.End; segment++)
        {
            Block end = segment->EndMarker;
            for (Block next = segment->First; !next.Is(end);)
            {
                // A free neighbour is about to be merged, so step past it first.
                Block block = next;
                next = block.NextUpTo(end);
                if (next.IsFree)
                    next = next.NextUpTo(end);
                if (!block.IsFree && !block.HoldsSlabs(heap.Blocks.Seal))
                    heap.Release(block.CheckedLive(heap.Blocks.Seal));
            }
        }
    }

    /// <summary>Frees the blocks that have mappings of their own.</summary>
    public static void FreeMappedBlocks(this ref SharedHeap heap)
    {
        // A removal moves later entries into the gap, and none to a place before it.
        for (var entry = heap.Mapped.Lengths.First; heap.Mapped.Lengths.Count != 0; entry++)
        {
            while (entry->Address != null)
                heap.TryFree(entry->Address, mayReturnMemory: true);
        }
    }
}
