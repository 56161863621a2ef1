using MallocShim.Core.Heap;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;

namespace MallocShim.Core.Allocation;

/// <summary>
/// Gives memory back to the system. It reviews the accounts of the heap and the shards, applies the
/// <see cref="PurgeRule"/>, and does a bounded amount of work in each of the program's calls. It starts no thread.
/// </summary>
/// <remarks>Its lock is the cache registry's. Each method takes the calling thread's cache, if it has one.</remarks>
internal unsafe struct Purger
{
    private Allocator* _allocator;
    private PurgeRule _rule;
    private Sweep _sweep;

    // For callers that have no cache. Threads may race for it, which at worst changes when the clock is read.
    private Countdown _countdown;

    // These times are hints, and are also used without the lock.
    private long _period;
    private long _lastLook;
    private long _watchesUntil;
    private long _nextSweepForRoom;

    // The free bytes inside slabs when the period began, and all the free bytes after the last trim.
    private nuint _earlierFreeInSlabs;
    private nuint _freeAfterTrim;
    private long _trimPeriod;
    private int _smallTrims;

    private readonly ref SharedHeap Heap => ref _allocator->Heap;

    private readonly ref CacheRegistry Caches => ref _allocator->Caches;

    private readonly Pool FirstPool => new(_allocator, null);

    /// <summary>Readies a zeroed purger.</summary>
    public void Open(Allocator* allocator) => _allocator = allocator;

    public Countdown* CountdownOf(ThreadCache* cache) =>
        cache != null ? &cache->Countdown : (Countdown*)Unsafe.AsPointer(ref _countdown);

    /// <summary>Holds a review if one is due, unless another thread is doing so.</summary>
    /// <param name="cache">The caller's cache. The caller holds no shard's lock, and not the heap's.</param>
    /// <param name="ownBytes">
    /// The bytes that this call allocated or freed. It may do twice that much extra work.
    /// </param>
    public void RunIfDue(ThreadCache* cache, nuint ownBytes = 0)
    {
        if (Heap.Blocks.Space.IsInBuffer)
        {
            Heap.IsReviewDue = false;
            _countdown.Postpone();
            return;
        }

        long now = Clock.Now;
        int frees = now < _watchesUntil ? PurgeRule.FewFrees : PurgeRule.ManyFrees;
        long gap = Math.Min(CountdownOf(cache)->Restart(now, frees), now - _lastLook);
        if (now != _lastLook)
            _lastLook = now;
        if (cache != null)
            cache->IsActive = true;
        bool isDue = Heap.IsReviewDue || now / PurgeRule.PeriodMilliseconds > _period || IsShortOfRoom(now);
        if (!isDue || !Caches.Lock.TryAcquire())
            return;

        // The longer the gap since the last call, the more this one may do. Together, the calls of one period may do
        // twice the work of purging the whole heap.
        long share = (long)Heap.Blocks.Space.Footprint.Size / (PurgeRule.PeriodMilliseconds / 2);
        long extra = (2 * (long)ownBytes) + (share * Math.Min(Math.Max(gap, 0), 8 * PurgeRule.PeriodMilliseconds));
        Review(cache, now, PurgeRule.WorkPerCall + extra);
        CountdownOf(cache)->Expire();
        Caches.Lock.Release();
    }

    /// <summary>Gives back all that it can, but for a pad at the heap's end. The caller is outside its gate.</summary>
    /// <returns>Whether any pages went back.</returns>
    public bool Trim(ThreadCache* cache, nuint pad)
    {
        using var held = Caches.Lock.Enter();

        // A program that trims after each small job would fault the same few pages in for the next.
        long period = Clock.Now / PurgeRule.PeriodMilliseconds;
        _smallTrims = period == _trimPeriod && FreeBytes() < _freeAfterTrim + PurgeRule.Little ? _smallTrims + 1 : 0;
        _trimPeriod = period;
        if (_smallTrims >= PurgeRule.MostSmallTrims)
            return false;

        long work = long.MaxValue;
        _sweep = default;
        _sweep.Ask(SweepDepth.All);
        _sweep.Continue(ref Caches, cache, takesSlabs: true, ref work);
        bool hasPurged = false;

        // In the second round the heap has the chunks that the shards gave up in the first.
        for (int round = 0; round < 2; round++)
        {
            using (Heap.Lock.Enter())
                hasPurged |= Heap.Blocks.PrepareTrim(pad);
            hasPurged |= Purge(nuint.MaxValue, ref work) + _sweep.Purged != 0;
        }

        // The program asked for this purge, so using the memory again earns no credit.
        MarkOld(all: true, forgetsPurges: true);
        SetReviewMarks(lowersMarks: true);
        _freeAfterTrim = FreeBytes();
        return hasPurged;
    }

    /// <summary>
    /// After an allocation has failed, drains the caches and gives the spare chunks to the heap. It does nothing if
    /// that could not be enough.
    /// </summary>
    /// <returns>Whether the request is worth another try.</returns>
    public readonly bool TryMakeRoom(ThreadCache* cache, nuint request)
    {
        if (Caches.Slabs == null || Caches.Slabs->Chunks.Size == 0 || !Heap.MightServeAfterFrees(request))
            return false;

        if (Caches.Lock.TryAcquire())
        {
            Caches.Drain(Caches.First, Caches.End, cache, idleOnly: false);
            Caches.Lock.Release();
        }
        for (Shard* shard = Caches.FirstShard; shard != null; shard = Caches.Slabs->After(shard))
        {
            using var held = shard->Lock.Enter();
            shard->Runs.ReleaseSpareChunk();
        }
        return true;
    }

    private void Review(ThreadCache* cache, long now, long work)
    {
        Heap.IsReviewDue = false;
        Totals totals = Count();
        if (now / PurgeRule.PeriodMilliseconds > _period)
            EndPeriod(now / PurgeRule.PeriodMilliseconds, totals);
        if (PurgeRule.IsMuch(totals.Idle + Bytes.Beyond(totals.FreeInSlabs, _earlierFreeInSlabs), totals.Taken))
            _watchesUntil = now + (3 * PurgeRule.PeriodMilliseconds);
        nuint neededAgain = SetReviewMarks(lowersMarks: false);
        nuint excess = _rule.Excess(totals.InUse, totals.Taken, totals.Idle, neededAgain, out bool isShrinking);
        excess = Math.Min(excess, Bytes.Beyond(totals.Idle, Heap.TrimThreshold));

        // A few cached slots could pin many of the slabs that are emptying.
        if (isShrinking && excess != 0 && cache != null && cache->HasSlots)
            cache->Drain(isHeapShrinking: true);
        ContinueSweep(cache, now, totals, ref work);

        // When a thread is growing, the other shards' idle memory goes first, because that thread could not have used
        // it.
        nuint purged = !isShrinking && cache != null ? Purge(excess, ref work, besides: cache->Shard) : 0;
        if (purged + Purge(Bytes.Beyond(excess, purged), ref work) != 0)
        {
            SetReviewMarks(lowersMarks: true);
            using var held = Heap.Lock.Enter();
            if (!Heap.KeepsItsSize)
                Heap.Blocks.Space.Shrink(ref Heap.Blocks.Indexes);
        }
        if (work <= 0 || _sweep.HasWork)
            Heap.IsReviewDue = true;
    }

    private readonly bool IsShortOfRoom(long now) =>
        Caches.Slabs != null && Caches.Slabs->Budget.IsShort && now >= _nextSweepForRoom;

    /// <summary>Adds up the accounts. It takes no lock, so the totals may be slightly off.</summary>
    private readonly Totals Count()
    {
        Totals totals = default;
        nuint inUse = Heap.UsedBytes;
        for (Pool pool = FirstPool; pool.Exists; pool = pool.Next)
        {
            totals.Idle += pool.Account.Bytes;
            totals.FreeInSlabs += pool.FreeInSlabs;
            inUse += pool.SlabBytes;
        }
        nuint chunks = Caches.Slabs != null ? Caches.Slabs->Chunks.Size : 0;
        totals.InUse = Math.Max(Bytes.Beyond(inUse, chunks), totals.FreeInSlabs);
        return totals;
    }

    private readonly nuint FreeBytes() =>
        Count().Free + Heap.Blocks.FreeBytes + (Caches.Slabs != null ? Caches.Slabs->Budget.Charged : 0);

    private void EndPeriod(long period, Totals totals)
    {
        // If a whole period passed without a review, the program made no use of what is free.
        _sweep.Ask(period > _period + 1 && _period != 0 ? SweepDepth.All : SweepDepth.Periodic);
        (_period, _earlierFreeInSlabs) = (period, totals.FreeInSlabs);
        MarkOld(all: false, forgetsPurges: _rule.EndPeriod());
    }

    private void ContinueSweep(ThreadCache* cache, long now, Totals totals, ref long work)
    {
        if (Caches.Slabs != null)
            Caches.Slabs->Budget.InUse = totals.InUse;
        if (_rule.HasPeakRisen())
            _sweep.Ask(SweepDepth.IdleSlabs);
        if (IsShortOfRoom(now))
        {
            // A sweep is linear in the threads, so the more there are, the rarer it is.
            _nextSweepForRoom = now + PurgeRule.QuietMilliseconds + (long)Caches.Count;
            Caches.Slabs->Budget.IsShort = false;
            _sweep.Ask(SweepDepth.IdleCaches);
        }

        bool takesSlabs = PurgeRule.IsWorthPurging(Bytes.Beyond(totals.FreeInSlabs, Heap.TrimThreshold), totals.Taken);
        if (_sweep.HasWork && _sweep.Continue(ref Caches, cache, takesSlabs, ref work) == SweepDepth.All)
            MarkOld(all: true, forgetsPurges: true);
    }

    /// <summary>
    /// Marks for purging the bytes that each pool did not need in this period, and starts the next period.
    /// </summary>
    private readonly void MarkOld(bool all, bool forgetsPurges)
    {
        Totals totals = Count();
        bool isWorthIt = PurgeRule.IsWorthPurging(totals.Free, totals.Taken);
        nuint left = isWorthIt ? Bytes.Beyond(totals.Idle, Heap.TrimThreshold) : 0;
        for (Pool pool = FirstPool; pool.Exists; pool = pool.Next)
        {
            ref IdleAccount account = ref pool.Account;
            account.Old = Math.Min(all ? account.Bytes : account.Least, left);
            left -= account.Old;
            account.PurgedEarly = forgetsPurges ? 0 : account.PurgedEarly;
            (account.Least, account.Mark) = (account.Bytes, 0);
        }
    }

    /// <summary>
    /// Purges the bytes that are marked as old, and at least the excess. The heap goes first, because it can give up
    /// whole huge pages.
    /// </summary>
    /// <param name="excess">The bytes to purge whatever their age.</param>
    /// <param name="work">What may still be done in this call.</param>
    /// <param name="besides">If given, only the other shards are purged.</param>
    private readonly nuint Purge(nuint excess, ref long work, Shard* besides = null)
    {
        nuint purged = 0;
        for (Pool pool = FirstPool; pool.Exists; pool = pool.Next)
        {
            if (besides == null || (pool.Shard != null && pool.Shard != besides))
                purged += pool.Purge(Math.Max(pool.Account.Old, Bytes.Beyond(excess, purged)), ref work);
        }
        return purged;
    }

    /// <summary>Sets the level at which each pool next asks for a review.</summary>
    /// <returns>The bytes that were purged early, and that the program has needed again.</returns>
    private readonly nuint SetReviewMarks(bool lowersMarks)
    {
        nuint neededAgain = 0;
        for (Pool pool = FirstPool; pool.Exists; pool = pool.Next)
        {
            ref IdleAccount account = ref pool.Account;
            nuint mark = account.LevelWith(pool.FreeInSlabs) + (2 * PurgeRule.ReviewStep);
            account.Mark = lowersMarks ? mark : Math.Max(mark, account.Mark);
            neededAgain += account.TakeNeededAgain();
        }
        return neededAgain;
    }

    private struct Totals
    {
        /// <summary>The bytes of slabs, of live blocks outside them, and of mappings.</summary>
        public nuint InUse;

        public nuint Idle;
        public nuint FreeInSlabs;

        public readonly nuint Taken => InUse - FreeInSlabs;

        public readonly nuint Free => Idle + FreeInSlabs;
    }
}
