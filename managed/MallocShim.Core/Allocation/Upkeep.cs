using System.Diagnostics.CodeAnalysis;
using MallocShim.Core.Heap;
using MallocShim.Core.Memory;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;

namespace MallocShim.Core.Allocation;

/// <summary>
/// The work that no one call causes: ending the periods of the <see cref="ReturnRule"/>, and emptying caches. No thread
/// is started for it. Calls count down, and one that runs out does what is due.
/// </summary>
internal unsafe struct Upkeep
{
    // What is kept goes within two periods, so more that have passed unseen make no difference.
    private const int MostPeriodsCaughtUp = 2;

    private const long ShortestIdleMilliseconds = 8;

    /// <summary>
    /// For callers that have no cache. Threads may race for it, which only moves a look at the clock.
    /// </summary>
    public Countdown Countdown;

    private long _period;
    private long _nextSearchForIdle;

    [UnscopedRef, MethodImpl(AggressiveInlining)]
    public ref Countdown CountdownOf(ThreadCache* cache) => ref cache != null ? ref cache->Countdown : ref Countdown;

    /// <summary>Gives back all that it can, from idle threads too. The caller is outside its gate.</summary>
    /// <returns>Whether any pages went back.</returns>
    public static bool Trim(ref SharedHeap heap, ref CacheRegistry caches, ThreadCache* cache, nuint pad)
    {
        using (caches.Lock.Enter())
            caches.Drain(cache, idleOnly: false);
        bool foundAny = false;
        for (Shard* shard = caches.FirstShard; shard != null; shard = caches.Slabs->After(shard))
            foundAny |= shard->Trim();
        return heap.Trim(pad) | foundAny;
    }

    /// <summary>After a failure, hands what the slabs can spare to the heap, unless that could not be enough.</summary>
    /// <returns>Whether the request is worth another try.</returns>
    public static bool TryMakeRoom(ref SharedHeap heap, ref CacheRegistry caches, ThreadCache* cache, nuint request)
    {
        SlabHeap* slabs = caches.Slabs;
        if (slabs == null || slabs->Chunks.Size == 0 || !heap.MightServeAfterFrees(request))
            return false;

        caches.TryDrain(cache, idleOnly: false);
        for (Shard* shard = slabs->First; shard != null; shard = slabs->After(shard))
            shard->ReleaseSpareChunk();
        return true;
    }

    /// <summary>
    /// Keeps idle memory from adding to a rising peak: the caller's cache and idle ones are emptied, and the shards
    /// give back as much as the peak rose by. The steps grow with the heap, so there are few.
    /// </summary>
    [MethodImpl(NoInlining)]
    public static void OffsetGrowth(ref SharedHeap heap, ref CacheRegistry caches, ThreadCache* cache)
    {
        nuint rise;
        using (heap.Lock.Enter())
            rise = heap.Blocks.Space.Footprint.TakeStep();
        if (cache == null)
            return;

        cache->IsActive = false;
        caches.TryDrain(cache, idleOnly: true);
        for (Shard* shard = caches.FirstShard; shard != null && rise != 0; shard = caches.Slabs->After(shard))
            rise = shard->Yield(rise);
    }

    /// <summary>For a caller whose countdown has run out, and that holds no lock below its gate.</summary>
    [MethodImpl(AggressiveInlining)]
    public void KeepTime(ref SharedHeap heap, ref CacheRegistry caches, ThreadCache* cache)
    {
        if (heap.Blocks.Space.Rule == SourceRule.BufferOnly)
        {
            Countdown.Postpone();
            return;
        }

        long now = CountdownOf(cache).LookAtClock();
        if (cache != null)
            cache->IsActive = true;
        if (now / ReturnRule.PeriodMilliseconds > Volatile.Read(ref _period))
            EndPeriods(ref heap, ref caches, cache, now / ReturnRule.PeriodMilliseconds);
        else if (cache != null && cache->Slabs->Budget.IsShort && now >= _nextSearchForIdle)
            DrainIdleCaches(ref heap, ref caches, cache, now);
    }

    [MethodImpl(NoInlining)]
    private void EndPeriods(ref SharedHeap heap, ref CacheRegistry caches, ThreadCache* cache, long period)
    {
        long last = _period;
        if (period <= last || Interlocked.CompareExchange(ref _period, period, last) != last || last == 0)
            return;

        caches.TryDrain(cache, idleOnly: false);
        for (long left = Math.Min(period - last, MostPeriodsCaughtUp); left > 0; left--)
        {
            for (Shard* shard = caches.FirstShard; shard != null; shard = caches.Slabs->After(shard))
                shard->EndPeriod();
            heap.EndPeriod();
        }
    }

    /// <summary>The search is linear in the threads, so the more there are, the rarer it is.</summary>
    [MethodImpl(NoInlining)]
    private void DrainIdleCaches(ref SharedHeap heap, ref CacheRegistry caches, ThreadCache* cache, long now)
    {
        _nextSearchForIdle = now + ShortestIdleMilliseconds + (long)caches.Count;
        cache->Slabs->Budget.IsShort = false;
        caches.TryDrain(cache, idleOnly: true);
        heap.ReturnIfDue();
    }
}
