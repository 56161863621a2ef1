using MallocShim.Core.Base.Os;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Runs;
using MallocShim.Core.Fast.Slabs;

namespace MallocShim.Core.Heaps.Inspection;

/// <summary>Checks the shards' runs and counters, the map, the slots' states and every thread's bins.</summary>
internal static unsafe class SlabVerifier
{
    // With a nap between them, so many counts outlast any one pop.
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
        ShardSet* slabs = caches.Slabs;
        Fault fault = VerifyRuns(slabs, ref strays);
        if (fault.Exists)
            return fault;

        for (ThreadCache** cache = caches.First; cache < caches.End; cache++)
        {
            if (!BinsHold(*cache, slabs, ref strays))
                return new Fault("a cache disagrees with the slabs (two frees at one instant?)"u8, null);
        }
        return default;
    }

    /// <summary>
    /// Walks the page heap, and takes each run off the sum of the counts, of which nothing must be left.
    /// </summary>
    private static Fault VerifyRuns(ShardSet* slabs, ref nuint cached)
    {
        ref PageHeap heap = ref slabs->Heap;
        (nuint free, nuint used, nuint taken, nuint count) = (slabs->FreeBytes, 0, 0, 0);
        for (Shard* shard = slabs->First; shard != null; shard = slabs->After(shard))
        {
            used += shard->Runs.UsedBytes;
            taken += shard->Counts.TakenBytes + shard->Counts.LargeBytes;
            count += shard->Counts.SlotsInSlabs + shard->Counts.LargeBlocks;
        }

        for (Run* run = heap.After(null); run != null; run = heap.After(run))
        {
            bool isWhole = run->Granules > 0 && heap.Map.RunAt(run->Start) == run
                && (run->IsFree ? FreeRunHolds(run, ref heap.Map)
                    : run->IsSlab ? SlabHolds(run, slabs, ref cached)
                    : run->Granule->StartsLargeBlock && run->Granule->SlotSize == run->Size
                        && RecordVerifier.AreInUse(heap.Space, run->Start, run->End));
            if (!isWhole)
                return new Fault("a run disagrees with its tables"u8, run->Start);

            (run->IsFree ? ref free : ref used) -= run->Size;
            if (run->IsSlab)
            {
                Slab* slab = Slab.Of(run->Granule);
                taken -= slab->TakenBytes;
                count -= (nuint)(slab->Host != null ? slab->Host->Blocks : slab->Capacity);
            }
            else if (!run->IsFree)
            {
                (taken, count) = (taken - run->Size, count - 1);
                cached += run->State == SlotState.Cached ? 1u : 0u;
            }
        }
        return (free | used | taken | count) == 0 ? default : new Fault("the counters disagree with the runs"u8, null);
    }

    private static bool FreeRunHolds(Run* run, ref GranuleMap map)
    {
        Run* last = map.RunAt(run->End - 1), next = map.RunAt(run->End);
        return last->FreeIn == run->FreeIn && last->Start == run->Start
            && (next == null || next->FreeIn != run->FreeIn);
    }

    /// <summary>The bitmap must cover exactly the slots that the two tables of states call taken.</summary>
    private static bool HostHolds(Host* host, ShardSet* slabs, ref nuint cached)
    {
        (int blocks, uint taken, int states) = (0, 0, 0);
        for (uint unit = 0, length; unit < host->Units; unit += length, blocks++)
        {
            length = host->Measure(unit, out SlotState* state);
            if (state == null)
                continue;

            byte* slot = host->AddressOf(unit), end = host->AddressOf(unit + length);
            if (!slabs->IsSlot(slot, out Granule* granule, out SlotState* found) || found != state
                || slot + granule->SlotSize != end || !host->IsTaken((nint)(unit + length - 1))
                || !RecordVerifier.AreInUse(slabs->Heap.Space, slot, end))
            {
                return false;
            }
            (taken, states) = (taken + length, states + (state == host->States + unit && length > 1 ? 2 : 1));
            cached += *state == SlotState.Cached ? 1u : 0u;
        }

        for (uint unit = 0; unit < host->Units; unit++)
            states -= host->States[unit] != SlotState.Free ? 1 : 0;
        for (int index = 0; index < host->Slab->Capacity; index++)
            states -= host->Slab->States[index] != SlotState.Free ? 1 : 0;
        return blocks == host->Blocks && taken == host->TakenUnits && taken != 0 && states == 0;
    }

    private static bool SlabHolds(Run* run, ShardSet* slabs, ref nuint cached)
    {
        ref PageHeap heap = ref slabs->Heap;
        Slab* slab = Slab.Of(run->Granule);
        if (slab->Host != null)
            return HostHolds(slab->Host, slabs, ref cached);
        int free = 0;
        for (nuint index = 0; index < (nuint)slab->Capacity; index++)
        {
            byte* slot = slab->AddressOf(index);
            Granule* granule = heap.Map.At(slot);
            bool isFree = slab->States[index] == SlotState.Free;
            if (granule == null || !granule->StartsSlot(slot, out SlotState* state) || state != slab->States + index
                || granule->Home != run->Granule->Home || (isFree && !slab->WouldFind(index))
                || (!isFree && slab->HasReleasedPages
                    && !RecordVerifier.AreInUse(heap.Space, slot, slot + slab->SlotSize)))
            {
                return false;
            }
            free += isFree ? 1 : 0;
            cached += *state == SlotState.Cached ? 1u : 0u;
        }
        return free == slab->FreeCount && free < slab->Capacity
            && (slab->HasReleasedPages
                || RecordVerifier.AreInUse(heap.Space, slab->Start, slab->AddressOf((nuint)slab->Capacity)));
    }

    private static bool BinsHold(ThreadCache* cache, ShardSet* slabs, ref nuint strays)
    {
        for (Bin* bin = cache->FirstBin; bin <= cache->RemoteFrees; bin++)
        {
            for (Slot* slot = bin->First; slot < bin->End; slot++)
            {
                if (!slabs->IsSlot(slot->Address, out Granule* granule, out SlotState* state) || state != slot->State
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
