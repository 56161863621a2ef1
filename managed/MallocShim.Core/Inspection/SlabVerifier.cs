using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;

namespace MallocShim.Core.Inspection;

/// <summary>
/// Checks the slabs, the map and the caches' shelves against each other. It follows no slot's link unchecked.
/// </summary>
internal static unsafe class SlabVerifier
{
    /// <summary>The first fault. The caller holds the caches and the heap still, and has verified the heap.</summary>
    public static Fault Verify(ref SlabPool pool)
    {
        nuint slabs = 0;
        nuint slots = 0;
        nuint free = 0;
        ref Segments segments = ref pool.Heap.Blocks.Space.Segments;
        for (Segment* segment = segments.First; segment < segments.End; segment++)
        {
            for (Block block = segment->First; !block.IsEndMarker; block = block.Next)
            {
                if (!block.IsSlab(pool.Heap.Blocks.Seal))
                    continue;

                Text problem = Check(block, out Slab* slab);
                if (!problem.IsEmpty)
                    return new Fault(problem, block.Payload);
                slabs++;
                slots += (nuint)slab->Capacity;
                free += (nuint)(slab->Capacity - slab->Out);
            }
        }

        return slabs == pool.SlabCount && slots == pool.Capacity.Slots && ShelvesHold(ref pool.Caches, slots, free)
            ? default
            : new Fault("the caches disagree with the slabs"u8, null);
    }

    /// <summary>Whether a pointer from a free list is a carved slot of the slab.</summary>
    public static bool IsSlotOf(Slab* slab, Slot* slot) =>
        slot >= slab->Start && slot < slab->SlotAt(slab->Carved) && SlabMap.SlabAt(slot)->StartsSlot(slot);

    /// <summary>Checks the calling thread's bins, which must be done before they are flushed.</summary>
    public static Fault VerifyBins(ThreadCache* cache)
    {
        for (nuint index = 0; cache != null && index < SizeClass.Count; index++)
        {
            ref Bin bin = ref cache->BinOf(new SizeClass(index));
            int left = bin.Count;
            Slot* slot = bin.First;
            while (left > 0 && SlabMap.SlabAt(slot) is var granule && granule != null
                && granule->Class.Index == index && granule->StartsSlot(slot))
            {
                slot = slot->Next;
                left--;
            }

            if (slot != null || left != 0)
            {
                return new Fault(
                    "a list of cached blocks is damaged (a write after free, or a double free?)"u8, bin.First);
            }
        }
        return default;
    }

    private static Text Check(Block block, out Slab* slab)
    {
        Granule* first = SlabMap.SlabAt(block.Payload);
        slab = first != null ? first->Slab : null;
        if (slab == null || slab->Start != block.Payload || slab->Span > block.Size)
            return "a slab is missing from the map"u8;

        for (nuint offset = 0; offset < slab->Span; offset += Granule.Size)
        {
            Granule* granule = SlabMap.SlabAt(slab->Start + offset);
            if (granule == null || granule->Slab != slab || granule->Owner != first->Owner)
                return "a slab disagrees with the map"u8;
        }

        int left = slab->Carved - slab->Out;
        Slot* slot = slab->Free;
        for (; left > 0 && IsSlotOf(slab, slot); left--)
            slot = slot->Next;
        return slot == null && left == 0 && slab->Out >= 0
            ? default(Text)
            : "a slab's free list is damaged (a write after free, or a double free?)"u8;
    }

    private static bool ShelvesHold(ref CacheRegistry caches, nuint slots, nuint free)
    {
        for (CacheRegistry.Entry* entry = caches.First; entry < caches.End; entry++)
        {
            for (nuint index = 0; index < SizeClass.Count; index++)
            {
                ref Shelf shelf = ref entry->Cache->Stock.ShelfOf(new SizeClass(index));
                slots -= (nuint)shelf.Capacity;
                free -= (nuint)shelf.CountFree();
                for (Slab* slab = shelf.Open.First; slab != null; slab = slab->Next)
                {
                    if (!slab->HasSlots || slab->Class.Index != index
                        || SlabMap.SlabAt(slab->Start)->Owner != entry->Cache)
                    {
                        return false;
                    }
                }
            }
        }
        return slots == 0 && free == 0;
    }
}
