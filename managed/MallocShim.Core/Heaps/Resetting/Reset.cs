using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Slabs;
using MallocShim.Core.Heaps.Allocation;
using MallocShim.Core.Heaps.Inspection;

namespace MallocShim.Core.Heaps.Resetting;

/// <summary>
/// Frees every block of an own heap at once. It waits for calls that are under way, and not for idle threads. Each
/// public method takes the calling thread's number.
/// </summary>
internal static unsafe class Reset
{
    // A review can free more than it has counted, by emptying caches and shards. The next one purges that.
    private const int MostReviews = 4;

    // An idle heap gets no call in which to purge, so a reset keeps nothing of a heap larger than this.
    private const nuint LargestKept = 32 * Bytes.MiB;

    /// <summary>
    /// The memory stays for the next blocks, as far as the purger's rule allows, until <see cref="Finish"/>.
    /// </summary>
    public static void KeepingMemory(OwnHeap* heap, nuint thread)
    {
        // The size of an exactly grown heap is a result that must start from zero, and a checker must see the pool end.
        ref Allocator allocator = ref heap->Allocator;
        if (heap->GrowsExactly || Annotations.IsOn || allocator.Space.Footprint.Size > LargestKept)
        {
            ReleasingMemory(heap, thread);
            return;
        }

        ThreadCache* cache = allocator.Caches.Find(thread);
        using (heap->Lock.Enter())
        {
            FreeAll(heap, cache);
            heap->IsUnusedSinceReset = true;
            if (!allocator.Space.Record.IsReviewDue && !Countdown.RunsOut(allocator.Purger.CountdownOf(cache)))
                return;
        }
        Purge(heap, cache != null ? thread : 0);
    }

    /// <summary>Gives all the memory back. It reads no block.</summary>
    [MethodImpl(NoInlining)]
    public static void ReleasingMemory(OwnHeap* heap, nuint thread, bool onlyIfEmpty = false)
    {
        ref CacheRegistry caches = ref heap->Allocator.Caches;
        using var quiet = Annotations.SuppressReports();
        using var held = heap->Lock.Enter();
        using var claimant = caches.Lock.Enter();
        caches.ClaimAll(caches.Find(thread));

        heap->IsUnusedSinceReset = false;
        if (!onlyIfEmpty || !HasLiveBlocks(ref heap->Allocator))
            heap->Reopen();
        caches.UnclaimAll();
    }

    /// <summary>
    /// Gives back the memory that a reset kept, unless the heap has been used since. A reset promises a heap that is as
    /// new, so call this before showing the heap's size or blocks to the program.
    /// </summary>
    public static void Finish(OwnHeap* heap, nuint thread)
    {
        if (heap->IsUnusedSinceReset)
            ReleasingMemory(heap, thread, onlyIfEmpty: true);
    }

    /// <summary>The caller holds the heap's outer lock, which alone keeps others out if it has no slabs.</summary>
    private static void FreeAll(OwnHeap* heap, ThreadCache* caller)
    {
        ref Allocator allocator = ref heap->Allocator;
        using var claimant = allocator.UsesSlabs ? allocator.Caches.Lock.Enter() : default;
        if (allocator.Caches.Slabs == null)
            allocator.Exact.Blocks.FreeAll();
        else
            FreeSlots(heap, caller);
        allocator.Mapped.FreeAll();
        allocator.Space.Footprint.ForgetPeak();
    }

    /// <summary>
    /// Leaves the gates claimed, and an owner that comes back opens its own. So the next reset needs neither a fence
    /// nor a look at the shard for a thread that has not come back.
    /// </summary>
    private static void FreeSlots(OwnHeap* heap, ThreadCache* caller)
    {
        ref CacheRegistry caches = ref heap->Allocator.Caches;
        for (ThreadCache** cache = caches.First; cache < caches.End; cache++)
        {
            if (*cache != caller && !(*cache)->Gate.IsClaimed)
                (*cache)->Shard->HasChanged = true;
        }
        caches.ClaimAll(caller);

        bool hasRewound = BinMarks.TryRewind(heap, caller), hasLargeBlocks = false;
        for (Shard* shard = caches.FirstShard; shard != null; shard = caches.Slabs->After(shard))
        {
            bool isCallers = caller != null && caller->Shard == shard;
            if (shard->HasServedOthers || (isCallers ? !hasRewound : shard->HasChanged))
                Reclaiming.Reclaim(shard, isCallers ? caller : null);
            hasLargeBlocks |= shard->Counts.LargeBlocks != 0;
        }
        if (hasLargeBlocks)
            Emptying.FreeLargeBlocks(caches.Slabs);
        if (!hasRewound)
            BinMarks.Set(heap, caller);

        // A thread can claim its own gate without a fence. Its next call then takes the slow path, which notes the use.
        if (caller != null)
            caller->Gate.Claim();
    }

    /// <summary>The heap may get no further call, so this one does all that is due.</summary>
    [MethodImpl(NoInlining)]
    private static void Purge(OwnHeap* heap, nuint thread)
    {
        ref Allocator allocator = ref heap->Allocator;
        using OwnHeap.Scope call = heap->Enter(thread);
        for (int review = 0; review == 0 || (review < MostReviews && allocator.Space.Record.IsReviewDue); review++)
            allocator.Purger.RunIfDue(call.Cache, allocator.Space.Footprint.Size);
    }

    /// <summary>The caller keeps every other thread out.</summary>
    private static bool HasLiveBlocks(ref Allocator allocator)
    {
        Statistics.Read(ref allocator, out Statistics statistics);
        return statistics.LiveBlocks != 0;
    }
}
