using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Heap;
using MallocShim.Core.Courses.Placement;
using MallocShim.Core.Fast.Runs;
using MallocShim.Core.Fast.Slabs;

namespace MallocShim.Core.Heaps.Resetting;

/// <summary>How a heap frees many blocks at once, and keeps their memory. No other thread may be using it.</summary>
internal static unsafe class Emptying
{
    /// <summary>Makes each segment one free block. It visits the free blocks, and none of the live ones.</summary>
    public static void FreeAll(this ref BlockHeap heap)
    {
        // These policies find some block without a scan.
        ref Indexes indexes = ref heap.Indexes;
        Policy quickest = indexes.Has(Order.BySize) ? Policy.BestFit
            : indexes.Has(Order.ByAddress) ? Policy.FirstFit
            : Policy.LifoFit;
        for (nuint left = heap.FreeCount; left != 0; left--)
        {
            Block block = indexes.Find(quickest, Block.MinSize).CheckedFree();
            indexes.Remove(block, block.Size);
        }

        for (Segment* segment = heap.Segments.First; segment < heap.Segments.End; segment++)
        {
            // Beyond the tags of a free tail, the pages have been released already.
            byte* usedEnd = segment->FreeTail.UnusedStart;
            heap.MakeOneFreeBlock(segment, segment->First);
            heap.ReleasePages(segment->First, segment->Start, usedEnd);
        }
        heap.ForgetBlocks();
    }

    /// <summary>Frees the large blocks, which it finds in the map. One that a thread has cached stays so.</summary>
    public static void FreeLargeBlocks(ShardSet* slabs)
    {
        for (PageHeap.Extent* extent = slabs->Heap.First; extent < slabs->Heap.End; extent++)
        {
            for (byte* address = extent->FirstGranule; address < extent->End; address += Run.GranuleSize)
            {
                Granule* granule = slabs->Heap.Map.At(address);
                if (granule->StartsLargeBlock && granule->Run->State >= SlotState.Live)
                    slabs->PutBack(new Slot(address, &granule->Run->State));
            }
        }
    }
}
