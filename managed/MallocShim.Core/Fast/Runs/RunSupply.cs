using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Fast.Runs;

/// <summary>
/// One shard's way to the <see cref="PageHeap"/>, under that shard's lock. A freed run's pages are released at once,
/// but the run itself may stay with the shard for a while:
/// <list type="bullet">
/// <item>The <i>recent</i> runs are not merged until a request finds none of its length among them.</item>
/// <item>
/// If there are other shards, it <i>keeps</i> a pool of its own, so that threads seldom meet at the common one.
/// </item>
/// </list>
/// </summary>
internal unsafe struct RunSupply
{
    // A shard keeps this much, plus half of what it has in use. That covers the holes and the swings of a steady mix of
    // sizes, and leaves an idle shard with little.
    private const nuint AlwaysKept = Bytes.MiB;

    // A search of them all costs about as much as the merge and the split that a hit saves.
    private const int MostRecent = 32;

    public PageTally Tally;
    public PageHeap* Heap;

    private nuint _recentBytes;
    private nuint _recentCount;
    private fixed ulong _recent[MostRecent];

    public RunPool Kept;

    /// <summary>The bytes of the runs that are in use.</summary>
    public nuint UsedBytes { get; private set; }

    /// <summary>The bytes of the recent and the kept runs.</summary>
    public readonly nuint FreeBytes => _recentBytes + Kept.Size;

    public readonly ref PageRecord Record => ref Heap->Space->Record;

    private PageTally* OwnTally => (PageTally*)Unsafe.AsPointer(ref Tally);

    private readonly nuint Allowance => AlwaysKept + (UsedBytes / 2);

    /// <summary>Readies a zeroed one.</summary>
    public void Open(PageHeap* heap, byte shard)
    {
        Heap = heap;
        Kept.Open(&heap->Map, (byte)(shard + 1));
    }

    /// <summary>Gives a run, or null. The caller takes its pages from the record.</summary>
    /// <param name="granules">Its length.</param>
    /// <param name="mayGrow">Whether the heap may grow.</param>
    [MethodImpl(AggressiveInlining)]
    public Run* Take(int granules, bool mayGrow)
    {
        for (nuint index = _recentCount; index != 0;)
        {
            var run = (Run*)_recent[--index];
            if (run->Granules != granules)
                continue;
            nuint size = run->Size;
            _recent[index] = _recent[--_recentCount];
            _recentBytes -= size;
            UsedBytes += size;
            return run;
        }
        return TakeFromPools(granules, mayGrow);
    }

    /// <summary>
    /// As <see cref="Take"/>, for an alignment above a granule's. The granules around the run stay free.
    /// </summary>
    [MethodImpl(NoInlining)]
    public Run* TakeAligned(int granules, nuint alignment, bool mayGrow)
    {
        Run* whole = Take(granules + Run.GranulesFor(alignment) - 1, mayGrow);
        if (whole == null)
            return null;

        byte* start = Bytes.RoundUp(whole->Start, alignment);
        Run* run = start != whole->Start ? Split(whole, Run.GranulesFor(Bytes.Between(whole->Start, start))) : whole;
        if (run != whole)
            Release(whole);
        Shorten(run, granules);
        return run;
    }

    /// <summary>As <see cref="Take"/>, but if it can, from a free run in which there is room to grow by half.</summary>
    [MethodImpl(NoInlining)]
    public Run* TakeToGrow(int granules, bool mayGrow)
    {
        Run* run = TakeFromPools(granules + (granules / 2), mayGrow);
        if (run == null)
            return TakeFromPools(granules, mayGrow);
        Shorten(run, granules);
        return run;
    }

    /// <summary>
    /// Makes a run longer, into the free run after it or at the heap's end. The caller takes the pages.
    /// </summary>
    public bool TryExtend(Run* run, int granules)
    {
        int extra = granules - run->Granules;
        MergeRecent();
        if (!TryCutAt(ref Kept, run->End, extra) && !TryCutCommon(run->End, extra))
        {
            // While a hole fits, the heap does not grow. The run would creep upward, and leave everything below it
            // free.
            bool hasHole;
            using (Heap->Lock.Enter())
                hasHole = Heap->Pool.Find(granules) != null;
            if (hasHole || !Heap->CanGrowAfter(run->End) || !Heap->TryGrow(extra) || !TryCutCommon(run->End, extra))
                return false;
        }
        run->Granules = granules;
        UsedBytes += (nuint)extra * Run.GranuleSize;
        return true;
    }

    /// <summary>Frees all but the first granules of a run.</summary>
    public void Shorten(Run* run, int granules)
    {
        if (granules < run->Granules)
            Release(Split(run, granules));
    }

    /// <summary>Frees a run, and releases its pages.</summary>
    [MethodImpl(NoInlining)]
    public void Release(Run* run)
    {
        Invariant.Holds(run->Size <= UsedBytes && !run->IsFree, "only a run in use is released"u8);
        nuint size = run->Size;
        UsedBytes -= size;
        _recentBytes += size;
        _recent[_recentCount++] = (ulong)run;
        if (Pages.Size <= Run.GranuleSize && PageRecord.Release(GranuleMap.RegionOf(run), run->Start, size, OwnTally))
            Record.IsReviewDue = true;
        if (_recentCount == MostRecent || (Heap->IsShared && FreeBytes > Allowance))
            MergeRecent();
    }

    /// <summary>Puts the recent runs in a pool. A walk over the page heap needs that.</summary>
    [MethodImpl(NoInlining)]
    public void MergeRecent()
    {
        bool isKept = Heap->IsShared;
        FutexLock.Scope held = isKept || _recentCount == 0 ? default : Heap->Lock.Enter();
        for (nuint index = 0; index < _recentCount; index++)
            Add(isKept ? (RunPool*)Unsafe.AsPointer(ref Kept) : &Heap->Pool, (Run*)_recent[index]);
        held.Dispose();
        _recentCount = _recentBytes = 0;
        while (Kept.Size > Allowance)
            GiveUpLongest();
    }

    /// <summary>Gives all its free runs to the common pool, or as many as the work allows.</summary>
    public void GiveUpAll(ref long work)
    {
        for (MergeRecent(); Kept.Size != 0 && work > 0; work -= PurgeRule.LookWork)
            GiveUpLongest();
    }

    /// <summary>Takes the pages of some addresses in one of the shard's runs.</summary>
    /// <param name="region">The region of the first address.</param>
    /// <param name="start">That address.</param>
    /// <param name="size">How many there are.</param>
    /// <param name="blockSize">The size of the blocks that they hold.</param>
    /// <returns>How many pages were fresh.</returns>
    [MethodImpl(AggressiveInlining)]
    public nuint TakePages(Region* region, byte* start, nuint size, nuint blockSize)
    {
        nuint fresh = PageRecord.Take(region, start, size, OwnTally);
        if (fresh != 0)
            Record.NoteFreshTaken(region, PageRange.Around(start, start + size), fresh, OwnTally, blockSize);
        return fresh;
    }

    [MethodImpl(NoInlining)]
    public void ReleasePages(PageRange pages)
    {
        if (!pages.IsEmpty && PageRecord.Release(Heap->Map.RegionAt(pages.Start), pages.Start, pages.Size, OwnTally))
            Record.IsReviewDue = true;
    }

    private static bool TryCutAt(ref RunPool pool, byte* start, int granules) =>
        pool.StartingAt(start) is var free && free != null && free->Granules >= granules
        && pool.CutAt(free, start, granules) != null;

    private readonly bool TryCutCommon(byte* start, int granules)
    {
        using var held = Heap->Lock.Enter();
        return TryCutAt(ref Heap->Pool, start, granules);
    }

    private readonly Run* Split(Run* run, int granules)
    {
        int rest = run->Granules - granules;
        run->Granules = granules;
        return Heap->Map.NewRun(run->End, rest);
    }

    [MethodImpl(NoInlining)]
    private Run* TakeFromPools(int granules, bool mayGrow)
    {
        if (_recentCount != 0)
            MergeRecent();
        Run* run;
        do
            run = Heap->IsShared ? TakeKept(granules) : TakeCommon(granules, granules);
        while (run == null && mayGrow && Heap->TryGrow(granules));
        UsedBytes += run != null ? run->Size : 0;
        return run;
    }

    /// <summary>
    /// From the common pool it takes an eighth of what is in use ahead, so that its runs lie together.
    /// </summary>
    private Run* TakeKept(int granules)
    {
        Run* run = Kept.Find(granules);
        nuint ahead = Math.Min(Math.Max(UsedBytes / 8, AddressSpace.Step), HugePages.Size);
        if (run == null && (run = TakeCommon(granules, granules + Run.GranulesFor(ahead))) != null)
            run = Add((RunPool*)Unsafe.AsPointer(ref Kept), run);
        return run != null ? Kept.Cut(run, granules) : null;
    }

    private readonly Run* TakeCommon(int needed, int wanted)
    {
        FutexLock.Scope held = Heap->Lock.Enter();
        Run* run = Heap->Pool.Find(needed);
        if (run != null)
            Heap->Pool.Cut(run, Math.Min(run->Granules, wanted));
        held.Dispose();
        return run;
    }

    private void GiveUpLongest()
    {
        Run* run = Kept.Cut(Kept.Longest, Kept.Longest->Granules);
        using var held = Heap->Lock.Enter();
        Add(&Heap->Pool, run);
    }

    /// <summary>A page that is larger than a granule is free only once all its granules are in one run.</summary>
    [MethodImpl(AggressiveInlining)]
    private Run* Add(RunPool* pool, Run* run)
    {
        byte* start = run->Start, end = run->End;
        run = pool->Add(run);
        if (Pages.Size > Run.GranuleSize)
            ReleasePages(PageRange.Around(start, end).Within(PageRange.Inside(run->Start, run->End)));
        return run;
    }
}
