using System.Diagnostics.CodeAnalysis;
using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Fast.Runs;

namespace MallocShim.Core.Fast.Slabs;

/// <summary>
/// A set of slabs and large blocks under one lock. Each thread refills from one shard, which it has to itself unless
/// threads are many. So threads seldom wait for each other or share a cache line, and a thread with a few blocks needs
/// no slabs of its own.
/// </summary>
/// <remarks>
/// A slab is in its class's list exactly while it has free slots and is no host. An empty one is dissolved at once.
/// </remarks>
internal unsafe struct Shard
{
    // A class's first slabs are as small as possible, so that a class with few blocks wastes little. Later ones grow to
    // this many granules or slots, at which making a slab costs little beside using it.
    private const int UsualGranules = 4, UsualSlots = 1024;

    // The lock has a cache line to itself. A waiter that spins would take away whatever the holder writes beside it.
    private fixed byte _beforeLock[(int)Bytes.CacheLine];
    public FutexLock Lock;
    private fixed byte _afterLock[(int)Bytes.CacheLine];

    public SlotCounts Counts;
    public RunSupply Runs;
    public TableStore Tables;

    /// <summary>Every slab's run is in one of these two, according to <see cref="Slab.IsSwept"/>.</summary>
    public Ring<Run> Swept, Unswept;

    /// <summary>
    /// A review is due when <see cref="FreeInSlabs"/> passes this. The purger sets it, without the lock.
    /// </summary>
    public nuint FreeMark;

    /// <summary>Whether a slot may have come or gone, or a bin's array changed, since the last reset.</summary>
    public bool HasChanged;

    /// <summary>Whether it has ever put slots in the bins of another shard's thread.</summary>
    public bool HasServedOthers;

    /// <summary>Null until its first loan.</summary>
    public Lender* Lender;

    private PerClass<Ring<Slab>> _withFreeSlots;
    private PerClass<ClassUse> _uses;

    // The bytes that may still be asked for in this epoch.
    private nint _leftInEpoch;

    /// <summary>
    /// The shard's own time, by which a class's demand fades. An epoch ends when a 32nd of the shard has been asked
    /// for.
    /// </summary>
    public uint Epoch { get; private set; }

    public byte Number { get; private set; }

    /// <summary>Whether a thread is taking slots. Other threads read it without the lock, as a hint.</summary>
    public bool IsRefilling { get; private set; }

    /// <summary>The bytes in slabs that are neither cached nor live.</summary>
    public readonly nuint FreeInSlabs => Bytes.Beyond(Runs.UsedBytes, Counts.TakenBytes + Counts.LargeBytes);

    /// <summary>Readies a zeroed shard.</summary>
    public void Open(PageHeap* heap, byte number)
    {
        Number = number;
        Runs.Open(heap, number);
        Tables.Open();
    }

    [UnscopedRef]
    public ref Ring<Slab> WithFreeSlots(SizeClass sizeClass) => ref _withFreeSlots.At(sizeClass);

    [UnscopedRef]
    public ref ClassUse UseOf(SizeClass sizeClass) => ref _uses.At(sizeClass);

    /// <summary>Fills part of an order with cached slots, as <see cref="Slab.Take"/> does.</summary>
    /// <param name="order">The order.</param>
    /// <param name="resort">What else it may use.</param>
    /// <param name="isForOther">
    /// Whether the thread is of another shard. It does not get the slab that is in use.
    /// </param>
    /// <returns>The lowest place written; the order's top if there was no slot.</returns>
    public Slot* Take(in SlotOrder order, Resort resort, bool isForOther)
    {
        using var held = Lock.Enter();
        IsRefilling = HasChanged = true;
        ref Ring<Slab> slabs = ref _withFreeSlots.At(order.Class);
        if (slabs.First == null && resort == Resort.NewSlab)
            AddSlab(order.Class, order.Request, takesPages: order.Fresh == null);

        bool hasSlab =
            slabs.First != null && (!isForOther || resort == Resort.AnyGap || slabs.After(slabs.First) != null);
        Slot* next = hasSlab ? TakeFrom(ref slabs, order) : resort >= Resort.Gaps ? Lend(order, resort) : order.Top;
        Counts.NoteTaken(order.Top - next, order.Class.SlotSize);
        if ((_leftInEpoch -= (nint)(order.Top - order.Bottom) * (nint)order.Request) < 0)
            (Epoch, _leftInEpoch) = (Epoch + 1, (nint)Math.Max(Runs.UsedBytes / 32, PurgeRule.Little));
        if (order.IsForProgram && next != order.Top)
            Slot.HandOut(next);
        HasServedOthers |= isForOther && next != order.Top;
        IsRefilling = false;
        return next;
    }

    /// <summary>Frees those of the slots that are this shard's, and moves the others to the front.</summary>
    /// <returns>The end of the others.</returns>
    public Slot* PutBack(Slot* first, Slot* end)
    {
        using var held = Lock.Enter();
        HasChanged = true;
        Slot* others = first;
        while (first != end)
        {
            Granule* granule = Runs.Heap->Map.At(first->Address);
            if (granule->Shard != Number)
            {
                *others++ = *first++;
                continue;
            }

            if (granule->Class.IsLarge)
            {
                LargeBlocks.Free((Shard*)Unsafe.AsPointer(ref this), granule);
                first++;
                continue;
            }

            Slab* slab = Slab.Of(granule);
            if (slab->Host != null)
            {
                Lender->Free(slab->Host, *first++);
                continue;
            }

            int wereFree = slab->FreeCount;
            first = slab->PutBack(first, end);
            NoteFreed(slab, wereFree);
        }
        NoteChange();
        return others;
    }

    /// <summary>
    /// Follows a rise in a slab's count of free slots. The caller holds the lock, and then calls
    /// <see cref="NoteChange"/>.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public void NoteFreed(Slab* slab, int wereFree)
    {
        Counts.NoteTaken(wereFree - slab->FreeCount, slab->SlotSize);
        _uses.At(slab->Class).FreeSlots += (uint)(slab->FreeCount - wereFree);
        if (slab->FreeCount == slab->Capacity)
        {
            Dissolve(slab, isListed: wereFree != 0);
            return;
        }

        if (wereFree == 0)
            _withFreeSlots.At(slab->Class).Append(slab);
        if (slab->IsSwept)
            NoteUnswept(slab);
    }

    /// <summary>Asks for a review, if the free memory has changed enough.</summary>
    public readonly void NoteChange()
    {
        if (FreeInSlabs > FreeMark)
            Runs.Record.IsReviewDue = true;
    }

    /// <summary>
    /// Releases the free pages of the slab that has waited longest for that. The caller holds the lock.
    /// </summary>
    /// <returns>False if there is none.</returns>
    public bool SweepSlab()
    {
        Run* run = Unswept.First;
        if (run == null)
            return false;
        Unswept.Remove(run);
        Swept.Append(run);
        Slab.Of(run->Granule)->ReleaseFreePages(run, ref Runs);
        return true;
    }

    /// <summary>
    /// Frees a side table, and gives a new one of this size, with nothing copied. A size of 0 only frees. On failure it
    /// gives null, and the old table stays.
    /// </summary>
    public void* ReplaceTable(void* old, nuint size)
    {
        using var held = Lock.Enter();
        void* table = size != 0 ? Tables.Take(size) : null;
        if (table != null || size == 0)
            Tables.Return(old);
        return table;
    }

    /// <inheritdoc cref="TableStore.KeepOnly"/>
    public void* KeepOnly(void* table, void* part, nuint length)
    {
        using var held = Lock.Enter();
        return Tables.KeepOnly(table, part, length);
    }

    /// <summary>
    /// The length for a new slab: at least the usual one, and such that at most a 32nd is left over after its last
    /// slot.
    /// </summary>
    private static int GranulesForSlab(uint slotSize, int slabCount)
    {
        int usual = Math.Min(Math.Min(UsualGranules, slabCount), Run.GranulesFor(UsualSlots * slotSize));
        int granules = Math.Max(usual, Run.GranulesFor(slotSize));
        while ((uint)granules * (uint)Run.GranuleSize % slotSize > (uint)granules * (Run.GranuleSize / 32))
            granules++;
        return granules;
    }

    [MethodImpl(AggressiveInlining)]
    private Slot* TakeFrom(ref Ring<Slab> slabs, in SlotOrder order)
    {
        Slot* next = order.Top;
        while (next != order.Bottom && slabs.First != null)
        {
            Slab* slab = slabs.First;
            Slot* end = next;
            next = slab->Take(order.Bottom, end);
            if (slab->HasReleasedPages)
                TakePages(slab, (byte*)end[-1].Address, (byte*)next->Address + slab->SlotSize, order.Fresh);
            if (slab->FreeCount == 0)
                slabs.Remove(slab);
        }
        _uses.At(order.Class).NoteTaken((uint)(order.Top - next), Epoch);
        return next;
    }

    [MethodImpl(NoInlining)]
    private Slot* Lend(in SlotOrder order, Resort resort)
    {
        if (order.Class.SlotSize > Slabs.Lender.LargestGuest)
            return order.Top;
        if (Lender == null && (Lender = (Lender*)Tables.Take((nuint)sizeof(Lender))) != null)
            Lender->Open((Shard*)Unsafe.AsPointer(ref this));
        return Lender != null ? Lender->Lend(order, isShort: resort == Resort.AnyGap) : order.Top;
    }

    /// <summary>Lists one more slab, unless memory has run out.</summary>
    /// <param name="sizeClass">Its class.</param>
    /// <param name="request">The size that was asked for.</param>
    /// <param name="takesPages">
    /// False to leave its pages in the record, which then knows the slots that read as zero.
    /// </param>
    private void AddSlab(SizeClass sizeClass, nuint request, bool takesPages)
    {
        Lock.AssertHeld("the caller holds the shard's lock"u8);
        ref ClassUse use = ref _uses.At(sizeClass);
        if (use.DeservesFittedClass(request))
            SizeClass.Fit(request);

        // When memory is short, the shortest slab will do.
        var slotSize = (uint)sizeClass.SlotSize;
        Run* run = TakeRun(GranulesForSlab(slotSize, use.SlabCount));
        if (run == null && (run = TakeRun(Run.GranulesFor(slotSize))) == null)
            return;
        int capacity = (int)((uint)run->Size / slotSize);
        var slab = (Slab*)Tables.Take(Slab.TableSizeFor(capacity));
        if (slab == null)
        {
            Runs.Release(run);
            return;
        }

        slab->Open(run->Start, sizeClass, slotSize, capacity);
        slab->AddTo(ref Runs.Heap->Map, Number);
        slab->HasReleasedPages = !takesPages;
        if (takesPages)
            TakePages(slab, run->Start, run->End, fresh: null);
        (use.SlabCount, use.FreeSlots) = (use.SlabCount + 1, use.FreeSlots + (uint)capacity);
        Counts.NoteSlabs(1, slab);
        Swept.Append(run);
        _withFreeSlots.At(sizeClass).Append(slab);
    }

    [MethodImpl(NoInlining)]
    private Run* TakeRun(int granules) => Runs.Take(granules, mayGrow: true);

    [MethodImpl(NoInlining)]
    public void TakePages(Slab* slab, byte* start, byte* end, PageRange* fresh)
    {
        Region* region = Runs.Heap->Map.RegionAt(start);
        if (fresh != null)
            *fresh = PageRecord.LongestFresh(region, PageRange.Around(start, end));
        nuint freshPages = Runs.TakePages(region, start, Bytes.Between(start, end), slab->SlotSize);
        slab->HasReleasedPages &= slab->FreeCount != 0;
        if (freshPages != 0 && slab->SlotSize <= Pages.Size)
            Runs.Record.HugePages.CollapseIfFull(region, freshPages);
    }

    [MethodImpl(NoInlining)]
    public void NoteUnswept(Slab* slab)
    {
        Run* run = Runs.Heap->Map.RunAt(slab->Start);
        Swept.Remove(run);
        Unswept.Append(run);
        slab->IsSwept = false;
    }

    [MethodImpl(NoInlining)]
    public void Dissolve(Slab* slab, bool isListed)
    {
        Lock.AssertHeld("the caller holds the shard's lock"u8);
        Run* run = Runs.Heap->Map.RunAt(slab->Start);
        if (isListed)
            _withFreeSlots.At(slab->Class).Remove(slab);
        (slab->IsSwept ? ref Swept : ref Unswept).Remove(run);
        slab->RemoveFrom(ref Runs.Heap->Map);
        _uses.At(slab->Class).SlabCount--;
        _uses.At(slab->Class).FreeSlots -= slab->Host == null ? (uint)slab->Capacity : 0;
        Counts.NoteSlabs(-1, slab);
        Tables.Return(slab);
        Runs.Release(run);
    }
}
