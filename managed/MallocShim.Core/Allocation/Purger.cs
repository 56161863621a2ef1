using MallocShim.Core.Heap;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;

namespace MallocShim.Core.Allocation;

/// <summary>
/// The one owner of giving memory back. It reviews the accounts of the heap and the shards, applies the
/// <see cref="PurgeRule"/>, and does a bounded amount of the work in each call that it is given. It starts no thread.
/// </summary>
/// <remarks>Its lock is the cache registry's. Each method takes the calling thread's cache, if it has one.</remarks>
internal unsafe struct Purger
{
    private Allocator* _allocator;
    private PurgeRule _rule;
    private Sweep _sweep;

    // For callers that have no cache. Threads may race for it, which only moves a look at the clock.
    private Countdown _countdown;

    // These times are hints, and are also used without the lock.
    private long _period;
    private long _lastLook;
    private long _watchesUntil;
    private long _nextSweepForRoom;

    // What was free inside slabs when the period began, and in all after the last trim.
    private nuint _earlierFreeInSlabs;
    private nuint _freeAfterTrim;
    private long _trimPeriod;
    private int _smallTrims;

    private readonly ref SharedHeap Heap => ref _allocator->Heap;

    private readonly ref CacheRegistry Caches => ref _allocator->Caches;

    private readonly Pool FirstPool => new(_allocator, null);

    /// <summary>Forgets all that it knew.</summary>
    public void Open(Allocator* allocator)
    {
        Bytes.Clear(Unsafe.AsPointer(ref this), (nuint)sizeof(Purger));
        _allocator = allocator;
    }

    public Countdown* CountdownOf(ThreadCache* cache) =>
        cache != null ? &cache->Countdown : (Countdown*)Unsafe.AsPointer(ref _countdown);

    /// <summary>Does what is due, as far as one call may, unless another thread is at it.</summary>
    /// <param name="cache">The caller's. It holds no lock below its gate.</param>
    /// <param name="ownBytes">What the call has taken or freed. It may purge twice as much beyond the usual.</param>
    public void Attend(ThreadCache* cache, nuint ownBytes = 0)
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

        // However rare the calls are, those of one period together may do twice the work of purging the whole heap.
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
        _sweep.Ask(Depth.All);
        _sweep.Continue(ref Caches, cache, takesSlabs: true, ref work);
        bool hasPurged = false;

        // In the second round the heap has the chunks that the shards gave up in the first.
        for (int round = 0; round < 2; round++)
        {
            using (Heap.Lock.Enter())
                hasPurged |= Heap.Blocks.PrepareTrim(pad);
            hasPurged |= Purge(nuint.MaxValue, ref work) + _sweep.Purged != 0;
        }

        // The program asked for this purge, so it earns no credit.
        Age(all: true, forgetsPurges: true);
        Acknowledge(lowersMarks: true);
        _freeAfterTrim = FreeBytes();
        return hasPurged;
    }

    /// <summary>After a failure, hands what the slabs can spare to the heap, unless that could not be enough.</summary>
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
        nuint missed = Acknowledge(lowersMarks: false);
        nuint excess = _rule.Excess(totals.InUse, totals.Taken, totals.Idle, missed, out bool isShrinking);
        excess = Math.Min(excess, Bytes.Beyond(totals.Idle, Heap.Tolerance));

        // A few cached slots could pin many of the slabs that are emptying.
        if (isShrinking && excess != 0 && cache != null && cache->HasSlots)
            cache->Drain(isHeapShrinking: true);
        ContinueSweep(cache, now, totals, ref work);

        // What makes way for a thread's growth is first what that thread could not have used.
        nuint purged = !isShrinking && cache != null ? Purge(excess, ref work, besides: cache->Shard) : 0;
        if (purged + Purge(Bytes.Beyond(excess, purged), ref work) != 0)
        {
            Acknowledge(lowersMarks: true);
            using var held = Heap.Lock.Enter();
            if (!Heap.KeepsItsSize)
                Heap.Blocks.Space.Shrink(ref Heap.Blocks.Indexes);
        }
        if (work <= 0 || _sweep.HasWork)
            Heap.IsReviewDue = true;
    }

    private readonly bool IsShortOfRoom(long now) =>
        Caches.Slabs != null && Caches.Slabs->Budget.IsShort && now >= _nextSweepForRoom;

    /// <summary>The pools may be changing, which only blurs the figures.</summary>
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
        // If a whole period has passed unseen, the program was not using what is free.
        _sweep.Ask(period > _period + 1 && _period != 0 ? Depth.All : Depth.Periodic);
        (_period, _earlierFreeInSlabs) = (period, totals.FreeInSlabs);
        Age(all: false, forgetsPurges: _rule.EndPeriod());
    }

    private void ContinueSweep(ThreadCache* cache, long now, Totals totals, ref long work)
    {
        if (Caches.Slabs != null)
            Caches.Slabs->Budget.InUse = totals.InUse;
        if (_rule.TakeGrowth())
            _sweep.Ask(Depth.IdleSlabs);
        if (IsShortOfRoom(now))
        {
            // A sweep is linear in the threads, so the more there are, the rarer it is.
            _nextSweepForRoom = now + PurgeRule.QuietMilliseconds + (long)Caches.Count;
            Caches.Slabs->Budget.IsShort = false;
            _sweep.Ask(Depth.IdleCaches);
        }

        bool takesSlabs = PurgeRule.IsWorthPurging(Bytes.Beyond(totals.FreeInSlabs, Heap.Tolerance), totals.Taken);
        if (_sweep.HasWork && _sweep.Continue(ref Caches, cache, takesSlabs, ref work) == Depth.All)
            Age(all: true, forgetsPurges: true);
    }

    /// <summary>Marks as old what no pool has needed in this period, and starts the next.</summary>
    private readonly void Age(bool all, bool forgetsPurges)
    {
        Totals totals = Count();
        bool isWorthIt = PurgeRule.IsWorthPurging(totals.Free, totals.Taken);
        nuint left = isWorthIt ? Bytes.Beyond(totals.Idle, Heap.Tolerance) : 0;
        for (Pool pool = FirstPool; pool.Exists; pool = pool.Next)
        {
            ref IdleAccount account = ref pool.Account;
            account.Old = Math.Min(all ? account.Bytes : account.Least, left);
            left -= account.Old;
            account.PurgedEarly = forgetsPurges ? 0 : account.PurgedEarly;
            (account.Least, account.Mark) = (account.Bytes, 0);
        }
    }

    /// <summary>Purges what is old, and so many bytes in any case: the heap's first, for their huge pages.</summary>
    /// <param name="excess">Those bytes.</param>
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

    /// <summary>Takes the pools' news, and says when they next have some.</summary>
    /// <returns>The bytes that the program has come back for.</returns>
    private readonly nuint Acknowledge(bool lowersMarks)
    {
        nuint missed = 0;
        for (Pool pool = FirstPool; pool.Exists; pool = pool.Next)
        {
            ref IdleAccount account = ref pool.Account;
            nuint mark = account.LevelWith(pool.FreeInSlabs) + (2 * PurgeRule.ReviewStep);
            account.Mark = lowersMarks ? mark : Math.Max(mark, account.Mark);
            missed += account.TakeMissed();
        }
        return missed;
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
