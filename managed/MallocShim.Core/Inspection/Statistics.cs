using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;
using MallocShim.Core.Slabs;

namespace MallocShim.Core.Inspection;

/// <summary>The layout of <c>mallocshim_stats</c>, which documents each field. Add fields only at the end.</summary>
internal struct Statistics
{
    public nuint StructSize;
    public nuint HeapBytes;
    public nuint PeakHeapBytes;
    public nuint Segments;
    public nuint LiveBytes;
    public nuint LiveBlocks;
    public nuint FreeBytes;
    public nuint FreeBlocks;
    public nuint LargestFreeBytes;
    public nuint SideTableBytes;
    public nuint MappedBytes;
    public nuint MappedBlocks;
    public nuint SlabBytes;
    public nuint Slabs;

    /// <summary>The first figure for fragmentation: free bytes / heap bytes.</summary>
    public readonly double FreeShare => HeapBytes == 0 ? 0 : (double)FreeBytes / HeapBytes;

    /// <summary>The second: 1 - largest free payload / all free payload.</summary>
    public readonly double Scatter =>
        LargestFreeBytes == 0
            ? 0
            : 1 - ((double)(LargestFreeBytes - Block.HeaderSize) / (FreeBytes - (FreeBlocks * Block.HeaderSize)));

    /// <summary>
    /// Reads a heap that the caller has locked. A chunk counts as one live block until <see cref="CountSlots"/>.
    /// </summary>
    public static void Read(ref SharedHeap heap, out Statistics result)
    {
        ref BlockHeap blocks = ref heap.Blocks;
        result.StructSize = (nuint)Unsafe.SizeOf<Statistics>();
        result.HeapBytes = blocks.Space.Footprint.Size;
        result.PeakHeapBytes = blocks.Space.Footprint.PeakSize;
        result.Segments = blocks.Space.Segments.Count;
        result.MappedBytes = heap.Mapped.Size;
        result.MappedBlocks = heap.Mapped.Lengths.Count;
        result.LiveBytes = blocks.LiveBytes + result.MappedBytes;
        result.LiveBlocks = blocks.LiveCount + result.MappedBlocks;
        result.FreeBytes = blocks.FreeBytes;
        result.FreeBlocks = blocks.FreeCount;
        result.LargestFreeBytes = blocks.LargestFreeSize;
        result.SideTableBytes = blocks.Space.SideMemory.Size;
        result.SlabBytes = result.Slabs = 0;
    }

    /// <summary>Counts each chunk as its slots and free runs. All of it but the live slots is free.</summary>
    public unsafe void CountSlots(ref CacheRegistry caches)
    {
        SlabHeap* slabs = caches.Slabs;
        SlotCounts live = default;
        for (Shard* shard = slabs->First; shard != null; shard = slabs->After(shard))
        {
            live.Add(in shard->Counts);
            FreeBlocks += shard->Runs.FreeCount;
            SideTableBytes += shard->Runs.Tables.Size;
        }
        for (ThreadCache** cache = caches.First; cache < caches.End; cache++)
            (*cache)->Discount(ref live);

        Slabs = live.Slabs;
        SlabBytes = slabs->Chunks.Size;
        LiveBytes -= SlabBytes - live.TakenBytes;
        LiveBlocks += live.TakenSlots - slabs->Chunks.Count;
        FreeBytes += SlabBytes - live.TakenBytes;
        FreeBlocks += live.Slots - live.TakenSlots;
        SideTableBytes += caches.SideTableBytes;
    }
}
