using MallocShim.Core.Base.Os;
using MallocShim.Core.Courses.Heap;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Runs;
using MallocShim.Core.Fast.Slabs;
using MallocShim.Core.Heaps.Allocation;

namespace MallocShim.Core.Heaps.Inspection;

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
    public nuint ResidentBytes;

    /// <summary>Reads an allocator whose locks the caller holds.</summary>
    public static unsafe void Read(ref Allocator allocator, out Statistics result)
    {
        ref BlockHeap blocks = ref allocator.Exact.Blocks;
        Usage.Read(ref allocator, out Usage usage);
        result.StructSize = (nuint)Unsafe.SizeOf<Statistics>();
        result.HeapBytes = allocator.Space.Footprint.Size;
        result.PeakHeapBytes = allocator.Space.Footprint.PeakSize;
        result.Segments = blocks.Segments.Count;
        result.MappedBytes = allocator.Mapped.Total.Size;
        result.MappedBlocks = allocator.Mapped.Lengths.Count;
        result.LiveBytes = blocks.LiveBytes + result.MappedBytes;
        result.LiveBlocks = blocks.LiveCount + result.MappedBlocks;
        result.FreeBytes = blocks.FreeBytes;
        result.FreeBlocks = blocks.FreeCount;
        result.LargestFreeBytes = blocks.LargestFreeSize;
        result.SideTableBytes = allocator.Space.SideMemory.Size;
        result.SlabBytes = result.Slabs = 0;
        result.ResidentBytes = usage.InUse + usage.Idle;
        if (allocator.Caches.Slabs != null)
            result.CountRuns(ref allocator.Caches);
    }

    private static unsafe nuint BytesIn(Bin* bin, SizeClass sizeClass, ShardSet* slabs)
    {
        if (sizeClass.Index < SizeClass.Count)
            return (nuint)bin->Count * sizeClass.SlotSize;
        nuint bytes = 0;
        for (Slot* slot = bin->First; slot < bin->End; slot++)
            bytes += slabs->IsSlot(slot->Address, out Granule* granule, out _) ? granule->SlotSize : 0;
        return bytes;
    }

    /// <summary>All of the page heap is free, but for the live slots and large blocks.</summary>
    private unsafe void CountRuns(ref CacheRegistry caches)
    {
        ShardSet* slabs = caches.Slabs;
        (nuint blocks, nuint live, nuint liveBytes) = (slabs->Heap.Pool.Count, 0, 0);
        LargestFreeBytes = Math.Max(LargestFreeBytes, slabs->Heap.Pool.LongestSize);
        for (Shard* shard = slabs->First; shard != null; shard = slabs->After(shard))
        {
            Slabs += shard->Counts.Slabs;
            SlabBytes += shard->Runs.UsedBytes - shard->Counts.LargeBytes;
            blocks += shard->Counts.SlotsInSlabs + shard->Counts.LargeBlocks + shard->Runs.Kept.Count;
            live += shard->Counts.TakenSlots + shard->Counts.LargeBlocks;
            liveBytes += shard->Counts.TakenBytes + shard->Counts.LargeBytes;
            LargestFreeBytes = Math.Max(LargestFreeBytes, shard->Runs.Kept.LongestSize);
            SideTableBytes += shard->Tables.Size;
        }

        // A slot that passes between threads meanwhile may be seen in two bins.
        for (ThreadCache** cache = caches.First; cache < caches.End; cache++)
        {
            for (Bin* bin = (*cache)->FirstBin; bin <= (*cache)->RemoteFrees; bin++)
            {
                live = Bytes.Beyond(live, (nuint)bin->Count);
                var sizeClass = new SizeClass((nuint)(bin - (*cache)->FirstBin));
                liveBytes = Bytes.Beyond(liveBytes, BytesIn(bin, sizeClass, slabs));
            }
        }

        Segments += (nuint)(slabs->Heap.End - slabs->Heap.First);
        (LiveBytes, LiveBlocks) = (LiveBytes + liveBytes, LiveBlocks + live);
        (FreeBytes, FreeBlocks) = (FreeBytes + slabs->Heap.Size - liveBytes, FreeBlocks + blocks - live);
        SideTableBytes += caches.SideTableBytes;
    }
}
