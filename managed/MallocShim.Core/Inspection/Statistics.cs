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
    /// Reads a heap that the caller has locked. A slab counts as one live block until <see cref="CountSlots"/>.
    /// </summary>
    public static void Read(ref SharedHeap heap, out Statistics result)
    {
        ref BlockHeap blocks = ref heap.Blocks;
        result.StructSize = (nuint)Unsafe.SizeOf<Statistics>();
        result.HeapBytes = blocks.Space.Size;
        result.PeakHeapBytes = blocks.Space.PeakSize;
        result.Segments = blocks.Space.Segments.Count;
        result.MappedBytes = blocks.Space.MappedBytes;
        result.MappedBlocks = heap.Mapped.Lengths.Count;
        result.LiveBytes = blocks.LiveBytes + result.MappedBytes;
        result.LiveBlocks = blocks.LiveCount + result.MappedBlocks;
        result.FreeBytes = blocks.FreeBytes;
        result.FreeBlocks = blocks.FreeCount;
        result.LargestFreeBytes = blocks.LargestFreeSize;
        result.SideTableBytes = blocks.Space.SideMemory.Size;
        result.SlabBytes = result.Slabs = 0;
    }

    /// <summary>
    /// Counts each slab as its slots, with the caches held still. What is left over in a slab is free.
    /// </summary>
    public unsafe void CountSlots(ref SlabPool pool)
    {
        SlotCount free = default;
        for (CacheRegistry.Entry* entry = pool.Caches.First; entry < pool.Caches.End; entry++)
            entry->Cache->CountFree(ref free);

        nuint liveSlots = pool.Capacity.Slots - Math.Min(free.Slots, pool.Capacity.Slots);
        nuint liveSlotBytes = pool.Capacity.Bytes - Math.Min(free.Bytes, pool.Capacity.Bytes);
        Slabs = pool.SlabCount;
        SlabBytes = pool.SlabBytes;
        LiveBytes -= SlabBytes - liveSlotBytes;
        LiveBlocks += liveSlots - Slabs;
        FreeBytes += SlabBytes - liveSlotBytes;
        FreeBlocks += pool.Capacity.Slots - liveSlots;
        SideTableBytes += pool.Caches.SideTableBytes + (SlabBytes / Granule.Size * (nuint)sizeof(Granule));
    }
}
