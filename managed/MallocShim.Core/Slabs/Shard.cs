using MallocShim.Core.Heap;
using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Slabs;

/// <summary>
/// A set of slabs under one lock. Each thread refills from one shard, which it has to itself unless threads are many.
/// So threads seldom wait for each other or share a cache line, and a thread with a few blocks needs no slabs of its
/// own.
/// </summary>
/// <remarks>A slab is in its class's list exactly while it has free slots. An empty one is dissolved at once.</remarks>
internal unsafe struct Shard
{
    /// <summary>The largest block that a shard serves.</summary>
    public const nuint LargestBlock = Bytes.MiB;

    // A class's first slabs are as small as possible. Later ones grow to this many granules or slots.
    private const int UsualGranules = 4;
    private const int UsualSlots = 1024;

    // Keeps the lock off the cache line of what lies before the shard.
    private fixed byte _padding[(int)Bytes.CacheLine];

    public FutexLock Lock;
    public SlotCounts Counts;
    public RunPool Runs;

    /// <summary>Whether a slot may have come or gone, or a bin's array changed, since the last reset.</summary>
    public bool HasChanged;

    private PerClass<Ring<Slab>> _withFreeSlots;
    private PerClass<ClassUse> _uses;

    public byte Number { get; private set; }

    /// <summary>Whether a thread is taking slots. Other threads read it without the lock, as a hint.</summary>
    public bool IsRefilling { get; private set; }

    /// <summary>The bytes in slabs that are neither cached nor live.</summary>
    public readonly nuint FreeInSlabs => Bytes.Beyond(Runs.UsedBytes, Counts.TakenBytes);

    /// <summary>Readies a zeroed shard.</summary>
    public void Open(ChunkSource* source, byte number)
    {
        Number = number;
        Runs.Source = source;
        Runs.Tables.Open();
    }

    /// <summary>
    /// Fills part of a bin with slots, as <see cref="Slab.Take"/> does. It gives none only if memory has run out.
    /// </summary>
    /// <param name="sizeClass">Their class.</param>
    /// <param name="request">The size that was asked for: whole granules, for <see cref="SizeClass.Large"/>.</param>
    /// <param name="bottom">The start of the part of the bin to fill.</param>
    /// <param name="top">Its end.</param>
    /// <param name="isFresh">Whether the whole pages of the first slot that it took read as zero.</param>
    public Slot* Take(SizeClass sizeClass, nuint request, Slot* bottom, Slot* top, out bool isFresh)
    {
        using var held = Lock.Enter();
        return TakeUnderLock(sizeClass, request, bottom, top, out isFresh);
    }

    /// <summary>Allocates one slot, for a caller that has no bin. Gives null if memory has run out.</summary>
    public void* Allocate(SizeClass sizeClass, nuint request, out bool isFresh)
    {
        // The lock covers the handing out, so that a check of the heap never finds the slot cached and in no bin.
        using var held = Lock.Enter();
        Slot slot;
        return TakeUnderLock(sizeClass, request, &slot, &slot + 1, out isFresh) == &slot ? Slot.HandOut(&slot) : null;
    }

    /// <summary>Grows a large block where it is, if it can.</summary>
    public bool TryExtend(Slab* slab, nuint size)
    {
        using var held = Lock.Enter();
        if (size > LargestBlock || !Runs.TryExtend(&slab->Run, Run.GranulesFor(size) - slab->Run.Granules))
            return false;

        NoteChange();
        Counts.TakenBytes += slab->Run.Size - slab->SlotSize;
        slab->SlotSize = (uint)slab->Run.Size;
        Runs.Source->Map.Add(slab, Number);
        return true;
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
            Granule* granule = Runs.Source->Map.At(first->Address);
            if (granule->Shard != Number)
            {
                *others++ = *first++;
                continue;
            }

            Slab* slab = granule->Slab;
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
        if (slab->FreeCount == slab->Capacity)
            Dissolve(slab, isListed: wereFree != 0);
        else if (wereFree == 0)
            _withFreeSlots.At(slab->Class).Append(slab);
    }

    /// <summary>Asks for a review, if the free memory has changed enough.</summary>
    public readonly void NoteChange()
    {
        if (Runs.Idle.WantsReview(FreeInSlabs))
            Runs.Source->Heap->IsReviewDue = true;
    }

    /// <summary>
    /// Frees a side table, and gives a new one of this size, with nothing copied. A size of 0 only frees. On failure it
    /// gives null, and the old table stays.
    /// </summary>
    public void* ReplaceTable(void* old, nuint size)
    {
        using var held = Lock.Enter();
        void* table = size != 0 ? Runs.Tables.Take(size) : null;
        if (table != null || size == 0)
            Runs.Tables.Return(old);
        return table;
    }

    /// <inheritdoc cref="TableHeap.KeepOnly"/>
    public void* KeepOnly(void* table, void* part, nuint length)
    {
        using var held = Lock.Enter();
        return Runs.Tables.KeepOnly(table, part, length);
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
    private Slot* TakeUnderLock(SizeClass sizeClass, nuint request, Slot* bottom, Slot* top, out bool isFresh)
    {
        IsRefilling = HasChanged = true;
        ref Ring<Slab> slabs = ref _withFreeSlots.At(sizeClass);
        nuint slotSize = sizeClass.IsLarge ? request : sizeClass.SlotSize;
        if (slabs.First == null)
            AddSlab(sizeClass, (uint)slotSize, request);

        Slot* next = top;
        isFresh = slabs.First != null && slabs.First->IsPurged && !Pages.HasDiscardFailed;
        while (next != bottom && slabs.First != null)
        {
            Slab* slab = slabs.First;
            next = slab->Take(bottom, next, ref Counts);
            if (slab->FreeCount == 0)
                slabs.Remove(slab);
        }

        Counts.NoteTaken(top - next, slotSize);
        IsRefilling = false;
        return next;
    }

    /// <summary>Lists one more slab, unless memory has run out. A large block has a slab to itself.</summary>
    private void AddSlab(SizeClass sizeClass, uint slotSize, nuint request)
    {
        Lock.AssertHeld("the caller holds the shard's lock"u8);
        ref ClassUse use = ref _uses.At(sizeClass);
        if (use.DeservesFittedClass(request))
            SizeClass.Fit(request);
        int granules = GranulesForSlab(slotSize, sizeClass.IsLarge ? 0 : use.SlabCount);
        int capacity = (int)((uint)granules * (uint)Run.GranuleSize / slotSize);
        var slab = (Slab*)Runs.Tables.Take(Slab.TableSizeFor(capacity));
        bool isSmall = slotSize <= Pages.Size;
        if (slab == null || !Runs.TryPlace(&slab->Run, granules, use.SlabCount, isSmall, out bool isFresh))
        {
            Runs.Tables.Return(slab);
            return;
        }

        slab->Open(sizeClass, slotSize, capacity, isFresh);
        Runs.Source->Map.Add(slab, Number);
        if (isFresh && isSmall)
            Runs.Source->NoteRefilled(slab->Run.Start);
        NoteChange();
        use.SlabCount++;
        Counts.NoteSlabs(1, slab);
        _withFreeSlots.At(sizeClass).Append(slab);
    }

    [MethodImpl(NoInlining)]
    private void Dissolve(Slab* slab, bool isListed)
    {
        Lock.AssertHeld("the caller holds the shard's lock"u8);
        if (isListed)
            _withFreeSlots.At(slab->Class).Remove(slab);
        Runs.Source->Map.Remove(slab);
        _uses.At(slab->Class).SlabCount--;
        Counts.NoteSlabs(-1, slab);
        Runs.Release(&slab->Run);
    }
}
