using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Slabs;

namespace MallocShim.Core.Heaps.Allocation;

/// <summary>
/// Gives memory back to the system. In a <i>review</i> it adds up the tallies, applies the <see cref="PurgeRule"/>, and
/// does a bounded amount of the work that is due: a <see cref="Sweep"/>, a purge by age, and a purge of any excess.
/// </summary>
/// <remarks>Its lock is the cache registry's. Each method takes the calling thread's cache, if it has one.</remarks>
internal unsafe struct Purger
{
    public PurgeRule Rule;
    public PageTally Tally;
    public Alarm Background;

    private Allocator* _allocator;
    private Sweep _sweep;
    private Purging _byAge;
    private Purging _ofExcess;

    // For callers that have no cache. Threads may race for it, which at worst changes when the clock is read.
    private Countdown _countdown;

    // These times are hints, and are also used without the lock.
    private long _period;
    private long _lastLook;
    private long _watchesUntil;
    private long _nextSweepForRoom;

    // Counts as they stood earlier: at the last review, sweep and sample of the written bytes, and when the period
    // began.
    private nint _freshTaken;
    private nuint _taken, _takenAtSweep, _takenAtSample, _earlierFreeInSlabs;
    private int _smallTrims;

    private readonly ref PageRecord Record => ref _allocator->Space.Record;

    private readonly ref CacheRegistry Caches => ref _allocator->Caches;

    /// <summary>Readies a zeroed purger.</summary>
    public void Open(Allocator* allocator) => _allocator = allocator;

    public Countdown* CountdownOf(ThreadCache* cache) =>
        cache != null ? &cache->Countdown : (Countdown*)Unsafe.AsPointer(ref _countdown);

    /// <summary>Holds a review if one is due, unless another thread is doing so.</summary>
    /// <param name="cache">The caller's cache. The caller holds no shard's lock, and not the address space's.</param>
    /// <param name="ownBytes">
    /// The bytes that this call allocated or freed. It may do twice that much extra work.
    /// </param>
    [MethodImpl(NoInlining)]
    public void RunIfDue(ThreadCache* cache, nuint ownBytes = 0)
    {
        if (!_allocator->Space.HasRecord)
        {
            _countdown.Postpone();
            return;
        }
        if (!Record.IsReviewDue && CountdownOf(cache)->TrySkip())
            return;

        long now = Clock.Now;
        int frees = now < _watchesUntil ? PurgeRule.FewFrees : PurgeRule.ManyFrees;
        long gap = Math.Min(CountdownOf(cache)->Restart(now, frees), now - _lastLook);
        if (now != _lastLook)
            _lastLook = now;
        if (cache != null)
            cache->IsActive = true;

        // The longer the gap since the last call, the more this one may do. Together, the calls of one period may do
        // twice the work of purging the whole heap.
        const long LongestGap = 8 * PurgeRule.PeriodMilliseconds;
        long share = (long)_allocator->Space.Footprint.Size / (PurgeRule.PeriodMilliseconds / 2);
        if (TryReview(cache, now, (2 * (long)ownBytes) + (share * Math.Min(Math.Max(gap, 0), LongestGap))))
            CountdownOf(cache)->Expire();
        Background.SetIfWanted();
    }

    /// <summary>Holds a review if one is due, with so much work beyond a call's usual share.</summary>
    public bool TryReview(ThreadCache* cache, long now, long extraWork)
    {
        bool isDue = Record.IsReviewDue || now / PurgeRule.PeriodMilliseconds > _period || IsShortOfRoom(now);
        if (!isDue || !Caches.Lock.TryAcquire())
            return false;
        Review(cache, now, PurgeRule.WorkPerCall + extraWork);
        Caches.Lock.Release();
        return true;
    }

    /// <summary>Gives back all that it can, but for a pad. The caller is outside its gate.</summary>
    /// <returns>Whether any pages went back.</returns>
    public bool Trim(ThreadCache* cache, nuint pad)
    {
        using var held = Caches.Lock.Enter();
        long work = long.MaxValue;
        bool isFrequent =
            _smallTrims >= PurgeRule.MostSmallTrims && Clock.Now / PurgeRule.PeriodMilliseconds == _period;
        _sweep = default;
        _sweep.Ask(SweepDepth.All);
        _sweep.Continue(ref Caches, cache, isFrequent ? PurgeRule.LeastStep : 0, ref work);
        _allocator->Exact.PrepareTrim();

        // A program that trims after each small job would fault the same few pages in for the next.
        Usage.Read(ref *_allocator, out Usage usage);
        _smallTrims += usage.Idle < PurgeRule.Little ? 1 : 0;
        if (isFrequent && usage.Idle < PurgeRule.Little)
            return false;

        bool hasShrunk = _allocator->Shrink(pad);
        Usage.Read(ref *_allocator, out usage);
        var all = new Purging(Record.Highest, Victims.Any, pad == 0 ? nuint.MaxValue : Bytes.Beyond(usage.Idle, pad));
        bool hasPurged = all.Continue(ref Record, ref Tally, ref work) != 0;

        // The program asked for this purge, so using the memory again earns no credit.
        Rule.ForgetPurges();
        Record.IsReviewDue = true;
        return hasShrunk || hasPurged;
    }

    /// <summary>
    /// After an allocation has failed, drains the caches and gives back the heap's free ends. It does nothing for a
    /// request far larger than the heap, which would fail anyway.
    /// </summary>
    /// <returns>Whether the request is worth another try.</returns>
    public readonly bool TryMakeRoom(ThreadCache* cache, nuint request)
    {
        ref Footprint footprint = ref _allocator->Space.Footprint;
        if (!_allocator->Space.HasRecord || (request / 4 > footprint.Size && request > footprint.Limit))
            return false;

        // A thread that is inside its gate must not wait for the lock, whose holder may be waiting for it.
        bool mayWait = cache == null || !cache->Gate.OwnerIsInside;
        FutexLock.Scope held = mayWait ? Caches.Lock.Enter() : default;
        if (mayWait || Caches.Lock.TryEnter(out held))
        {
            Caches.Drain(Caches.First, Caches.End, cache, idleOnly: false);
            held.Dispose();
        }
        if (Caches.Slabs != null)
            Caches.Slabs->GatherRuns(work: long.MaxValue);
        if (!_allocator->Exact.KeepsItsSize)
            _allocator->Shrink(pad: 0);
        return true;
    }

    /// <summary>
    /// Keeps the shards from taking fresh pages while there are gaps, or another shard keeps idle runs.
    /// </summary>
    private static void SteerGrowth(ShardSet* slabs, in Usage usage, bool isGrowing, long work)
    {
        slabs->FirstResort = usage.FirstResort(isGrowing);
        if (isGrowing && usage.Idle > PurgeRule.Little && slabs->Heap.IsShared)
            slabs->GatherRuns(work / 4);
    }

    private readonly bool IsShortOfRoom(long now) =>
        Caches.Slabs != null && Caches.Slabs->Budget.IsShort && now >= _nextSweepForRoom;

    private void Review(ThreadCache* cache, long now, long work)
    {
        Record.IsReviewDue = false;
        Usage.Read(ref *_allocator, out Usage usage);
        long period = now / PurgeRule.PeriodMilliseconds;
        bool endsPeriod = period > _period;
        FollowWritten(usage, endsPeriod);
        if (endsPeriod)
        {
            // If a whole period passed without a review, the program made no use of what is free.
            _sweep.Ask(period > _period + 1 && _period != 0 ? SweepDepth.All : SweepDepth.Periodic);
            (_period, _earlierFreeInSlabs, _smallTrims) = (period, usage.FreeInSlabs, 0);
            Rule.EndPeriod();
        }
        if (Rule.IsMuch(usage.Idle + Bytes.Beyond(usage.FreeInSlabs, _earlierFreeInSlabs), usage.InSlabs))
            _watchesUntil = now + (4 * PurgeRule.PeriodMilliseconds);

        nuint freshTaken = (nuint)Math.Max(usage.Pages.FreshTaken - _freshTaken, 0);
        nuint excess = Rule.Excess(usage.InUse, usage.Idle, freshTaken, out bool isShrinking);
        _freshTaken = usage.Pages.FreshTaken;
        if (Caches.Slabs != null)
            SteerGrowth(Caches.Slabs, usage, isGrowing: freshTaken >= PurgeRule.LeastStep, work);

        // A few cached slots could pin many of the slabs that are emptying.
        if (isShrinking && cache != null && cache->HasSlots)
            cache->Drain(isHeapShrinking: true);
        ContinueSweep(cache, now, usage, ref work);
        if (_byAge.Continue(ref Record, ref Tally, ref work) + PurgeExcess(excess, ref work) != 0
            && !_allocator->Exact.KeepsItsSize)
        {
            _allocator->Shrink(pad: null);
        }

        SetMarks(endsPeriod);
        if (work <= 0 || _sweep.HasWork)
            Record.IsReviewDue = true;
    }

    /// <summary>
    /// Between two samples, whatever is freed counts as written and whatever is allocated does not. So the figure errs
    /// on the low side.
    /// </summary>
    private void FollowWritten(in Usage usage, bool endsPeriod)
    {
        Rule.Written = Bytes.Beyond(Rule.Written, Bytes.Beyond(_taken, usage.Taken));
        _taken = usage.Taken;
        nuint change = Math.Max(_taken, _takenAtSample) - Math.Min(_taken, _takenAtSample);
        if (usage.Free > PurgeRule.Little && (endsPeriod || change > PurgeRule.Little + (_takenAtSample / 4)))
        {
            nuint inHeap = Bytes.Beyond(usage.InUse, _allocator->Mapped.Total.Size);
            nuint written = Density.WrittenBytes(Record.Highest, inHeap);
            Rule.Written = Math.Min(Bytes.Beyond(written, Bytes.Beyond(inHeap, _taken)), _taken);
            _takenAtSample = _taken;
        }
    }

    private void ContinueSweep(ThreadCache* cache, long now, in Usage usage, ref long work)
    {
        // Free slots may hide whole pages. Near the ceiling they are sought whenever a 16th of the rest has been freed.
        _takenAtSweep = Math.Max(_takenAtSweep, usage.Taken);
        bool mayHideExcess = usage.Free > Rule.Ceiling && usage.Taken + (usage.Taken / 16) < _takenAtSweep;
        if ((Rule.HasPeakRisen() || mayHideExcess) && usage.FreeInSlabs != 0)
        {
            bool isWorthwhile = Rule.IsWorthPurging(Rule.Purgeable(usage.FreeInSlabs));
            _sweep.Ask(isWorthwhile ? SweepDepth.Slabs : SweepDepth.IdleCaches);
            _takenAtSweep = usage.Taken;
        }
        if (IsShortOfRoom(now))
        {
            // A sweep is linear in the threads, so the more there are, the rarer it is.
            _nextSweepForRoom = now + PurgeRule.QuietMilliseconds + (long)Caches.Count;
            Caches.Slabs->Budget.IsShort = false;
            _sweep.Ask(SweepDepth.IdleCaches);
        }

        nuint keptForTables = Math.Max(PurgeRule.LeastStep, Rule.Threshold ?? 0);
        SweepDepth ended = _sweep.HasWork ? _sweep.Continue(ref Caches, cache, keptForTables, ref work) : default;
        if (ended >= SweepDepth.Slabs)
            Record.IsReviewDue = true;
        if (ended < SweepDepth.Periodic)
            return;

        Usage.Read(ref *_allocator, out Usage swept);
        nuint wanted = Rule.IsWorthPurging(swept.Idle) ? Rule.Purgeable(swept.Idle) : 0;
        _byAge = new Purging(Record.Highest, ended == SweepDepth.All ? Victims.Any : Victims.Old, wanted);
    }

    /// <summary>Whole free regions go first, so that few huge pages are split.</summary>
    private nuint PurgeExcess(nuint excess, ref long work)
    {
        if (excess == 0 || !_ofExcess.HasWork)
        {
            bool pays = excess > PurgeRule.LeastExcess(_allocator->Space.InHeap.Size);
            _ofExcess = new Purging(Record.Highest, Victims.InFreeRegions, pays ? excess : 0);
        }
        nuint purged = _ofExcess.Continue(ref Record, ref Tally, ref work);
        if (!_ofExcess.HasWork && _ofExcess.Victims == Victims.InFreeRegions)
        {
            _ofExcess = new Purging(Record.Highest, Victims.Any, _ofExcess.Wanted);
            purged += _ofExcess.Continue(ref Record, ref Tally, ref work);
        }
        Rule.NotePurgedEarly(purged);
        return purged;
    }

    /// <summary>
    /// Sets the counts at which the next review is asked for, and tells others what they need of this one.
    /// </summary>
    private void SetMarks(bool endsPeriod)
    {
        Usage.Read(ref *_allocator, out Usage usage);
        nuint step = endsPeriod ? PurgeRule.LeastStep : Rule.StepFor(usage.Idle, Math.Max(usage.TallyCount, 1));
        Record.Tally.SetMarks(step);
        Record.HugePages.IsHeapLarge = usage.InUse >= HugePages.SmallestHeap + _allocator->Mapped.Total.Size;
        for (Shard* shard = Caches.FirstShard; shard != null; shard = Caches.Slabs->After(shard))
        {
            shard->Runs.Tally.SetMarks(step);
            shard->FreeMark = shard->FreeInSlabs + Math.Max(step, PurgeRule.Little);
        }
        if (Caches.Slabs != null)
        {
            Caches.Slabs->Budget.InUse = usage.InSlabs;
            Caches.Slabs->BorrowedInPeriod = endsPeriod ? 0 : Caches.Slabs->BorrowedInPeriod;
        }
        Background.IsWanted = usage.Free + (Caches.Slabs != null ? Caches.Slabs->Budget.Charged : 0) > PurgeRule.Little;
    }
}
