using MallocShim.Core.Heap;
using MallocShim.Core.Os;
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
    public nuint ResidentBytes;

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
        result.MappedBytes = heap.Mapped.Total.Size;
        result.MappedBlocks = heap.Mapped.Lengths.Count;
        result.LiveBytes = blocks.LiveBytes + result.MappedBytes;
        result.LiveBlocks = blocks.LiveCount + result.MappedBlocks;
        result.FreeBytes = blocks.FreeBytes;
        result.FreeBlocks = blocks.FreeCount;
        result.LargestFreeBytes = blocks.LargestFreeSize;
        result.SideTableBytes = blocks.Space.SideMemory.Size;
        result.SlabBytes = result.Slabs = 0;
        result.ResidentBytes = result.HeapBytes;
        if (!blocks.Space.IsInBuffer)
            result.CountFresh(blocks.Space.Idle.AbsentBytes);
    }

    /// <summary>Counts each chunk as its slots and free runs. All of it but the live slots is free.</summary>
    public unsafe void CountSlots(ref CacheRegistry caches)
    {
        SlabHeap* slabs = caches.Slabs;
        (nuint slots, nuint liveSlots, nuint liveBytes) = (0, 0, 0);
        for (Shard* shard = slabs->First; shard != null; shard = slabs->After(shard))
        {
            Slabs += shard->Counts.Slabs;
            slots += shard->Counts.Slots;
            liveSlots += shard->Counts.TakenSlots;
            liveBytes += shard->Counts.TakenBytes;
            FreeBlocks += shard->Runs.FreeCount;
            SideTableBytes += shard->Runs.Tables.Size;
            CountFresh(shard->Runs.FreshBytes + shard->Counts.FreshBytes);
        }

        // A slot that passes between threads meanwhile may be seen in two bins.
        for (ThreadCache** cache = caches.First; cache < caches.End; cache++)
        {
            for (Bin* bin = (*cache)->FirstBin; bin <= (*cache)->RemoteFrees; bin++)
            {
                liveSlots = Bytes.Beyond(liveSlots, (nuint)bin->Count);
                var sizeClass = new SizeClass((nuint)(bin - (*cache)->FirstBin));
                liveBytes = Bytes.Beyond(liveBytes, BytesIn(bin, sizeClass, slabs));
            }
        }

        SlabBytes = slabs->Chunks.Size;
        LiveBytes -= SlabBytes - liveBytes;
        LiveBlocks += liveSlots - slabs->Chunks.Count;
        FreeBytes += SlabBytes - liveBytes;
        FreeBlocks += slots - liveSlots;
        SideTableBytes += caches.SideTableBytes;
    }

    /// <summary>Once the system has refused to take pages back, any fresh page may still be resident.</summary>
    private void CountFresh(nuint bytes) => ResidentBytes -= Pages.HasDiscardFailed ? 0 : bytes;

    private static unsafe nuint BytesIn(Bin* bin, SizeClass sizeClass, SlabHeap* slabs)
    {
        if (sizeClass.Index < SizeClass.Count)
            return (nuint)bin->Count * sizeClass.SlotSize;
        nuint bytes = 0;
        for (Slot* slot = bin->First; slot < bin->End; slot++)
            bytes += slabs->Chunks.Map.At(slot->Address)->SlotSize;
        return bytes;
    }
}
