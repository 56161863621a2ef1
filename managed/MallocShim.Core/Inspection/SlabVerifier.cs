using MallocShim.Core.Blocks;
using MallocShim.Core.Os;
using MallocShim.Core.Slabs;

namespace MallocShim.Core.Inspection;

/// <summary>Checks the shards' runs and counters, the map, the slots' states and every thread's bins.</summary>
internal static unsafe class SlabVerifier
{
    private const int MostCounts = 50;

    /// <summary>
    /// Finds the first fault. The caller holds all of the allocator's locks, and has verified its heap.
    /// </summary>
    public static Fault Verify(ref CacheRegistry caches, ThreadCache* caller)
    {
        // Once the bins are closed, the slots under their tops stay as they are.
        for (ThreadCache** cache = caches.First; cache < caches.End; cache++)
            (*cache)->CloseBins();
        caches.FenceOwners(caller);

        // A pop that fails hides a slot for a moment. A slot that is lost is missing from every count.
        Fault fault = VerifyClosed(ref caches, out nuint strays);
        for (int counts = 1; !fault.Exists && strays > caches.MostSlotsInHand(caller); counts++)
        {
            Clock.Nap();
            fault = counts < MostCounts
                ? VerifyClosed(ref caches, out strays)
                : new Fault("a slot is lost: it is neither free nor live, and in no cache"u8, null);
        }

        for (ThreadCache** cache = caches.First; cache < caches.End; cache++)
        {
            for (Bin* bin = (*cache)->FirstBin; bin <= (*cache)->RemoteFrees; bin++)
                bin->Reopen();
        }
        return fault;
    }

    /// <param name="caches">Their bins are closed.</param>
    /// <param name="strays">How many more slots are cached than the bins hold.</param>
    private static Fault VerifyClosed(ref CacheRegistry caches, out nuint strays)
    {
        strays = 0;
        SlabHeap* slabs = caches.Slabs;
        for (Shard* shard = slabs->First; shard != null; shard = slabs->After(shard))
        {
            Fault fault = VerifyShard(shard, ref slabs->Chunks, ref strays);
            if (fault.Exists)
                return fault;
        }

        for (ThreadCache** cache = caches.First; cache < caches.End; cache++)
        {
            if (!BinsHold(*cache, ref slabs->Chunks.Map, ref strays))
                return new Fault("a cache disagrees with the slabs (two frees at one instant?)"u8, null);
        }
        return default;
    }

    private static Fault VerifyShard(Shard* shard, ref ChunkSource source, ref nuint cached)
    {
        SlotCounts counts = default;
        nuint dirtyBytes = 0;
        for (Run* chunk = shard->Runs.Chunks.First; chunk != null; chunk = shard->Runs.Chunks.After(chunk))
        {
            byte* expected = ChunkSource.FirstGranuleOf(chunk);
            for (Run* run = chunk->Right; run != chunk; expected = run->End, run = run->Right)
            {
                bool isWhole = run->Start == expected && run->Right->Left == run
                    && (run->IsFree
                        ? run->Right->Kind != run->Kind
                        : SlabHolds((Slab*)run, shard, ref source, ref counts, ref cached));
                if (!isWhole)
                    return new Fault("a slab disagrees with its tables"u8, run->Start);
                dirtyBytes += run->Kind == RunKind.Dirty ? run->Size : 0;
            }

            if (expected != ChunkSource.FirstGranuleOf(chunk) + chunk->Size
                || source.ChunkIn(Block.OfPayload(chunk->Start)) != chunk)
            {
                return new Fault("a chunk of slabs disagrees with its tables"u8, chunk->Start);
            }
        }

        return counts.Slabs == shard->Counts.Slabs && counts.Slots == shard->Counts.Slots
            && counts.FreshBytes == shard->Counts.FreshBytes
            && counts.TakenBytes == shard->Counts.TakenBytes && dirtyBytes == shard->Runs.Idle.Bytes
                ? default
                : new Fault("the counters disagree with the slabs"u8, null);
    }

    private static bool SlabHolds(
        Slab* slab, Shard* shard, ref ChunkSource source, ref SlotCounts counts, ref nuint cached)
    {
        int free = 0;
        for (nuint index = 0; index < (nuint)slab->Capacity; index++)
        {
            Granule* granule = source.Map.At(slab->AddressOf(index));
            bool isFree = slab->States[index] == SlotState.Free;
            if (granule == null || !granule->StartsSlot(slab->AddressOf(index), out SlotState* state)
                || state != slab->States + index || granule->Shard != shard->Number
                || (isFree && !slab->WouldFind(index)))
            {
                return false;
            }
            free += isFree ? 1 : 0;
            cached += *state == SlotState.Cached ? 1u : 0u;
        }

        counts.NoteSlabs(1, slab);
        counts.NoteTaken(slab->Capacity - free, slab->SlotSize);
        return free == slab->FreeCount && free < slab->Capacity;
    }

    private static bool BinsHold(ThreadCache* cache, ref SlabMap map, ref nuint strays)
    {
        for (Bin* bin = cache->FirstBin; bin <= cache->RemoteFrees; bin++)
        {
            for (Slot* slot = bin->First; slot < bin->End; slot++)
            {
                Granule* granule = map.At(slot->Address);
                if (granule == null || !granule->StartsSlot(slot->Address, out SlotState* state) || state != slot->State
                    || *state != SlotState.Cached
                    || (bin != cache->RemoteFrees && bin != cache->FirstBin + granule->Class.Index))
                {
                    return false;
                }
                strays = Bytes.Beyond(strays, 1);
            }
        }
        return true;
    }
}
