using System.Diagnostics;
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

    // A class's first slabs are as small as can be, and later ones about so large.
    private const int UsualGranules = 4;
    private const int UsualSlots = 1024;

    public FutexLock Lock;
    public SlotCounts Counts;
    public RunPool Runs;

    private ChunkSource* _source;
    private PerClass<RunList> _withFreeSlots;
    private PerClass<ClassUse> _uses;

    public byte Number { get; private set; }

    /// <summary>Whether a thread is taking slots. Those who read it without the lock take it as a hint.</summary>
    public bool IsRefilling { get; private set; }

    /// <summary>The bytes of the slabs that no thread has taken.</summary>
    public readonly nuint FreeInSlabs => (nuint)Math.Max((long)(Runs.UsedBytes - Counts.TakenBytes), 0);

    /// <summary>Readies a zeroed shard.</summary>
    public void Open(ChunkSource* source, byte number)
    {
        _source = source;
        Number = number;
        Runs.Open(source);
    }

    /// <summary>Caches some slots, as <see cref="Slab.Take"/> does: none only if memory has run out.</summary>
    /// <param name="sizeClass">Their class.</param>
    /// <param name="request">The size that was asked for.</param>
    /// <param name="bottom">The start of the room for them.</param>
    /// <param name="top">Its end.</param>
    /// <param name="isFresh">Whether the whole pages of the first slot that it took read as zero.</param>
    public Slot* Take(SizeClass sizeClass, nuint request, Slot* bottom, Slot* top, out bool isFresh)
    {
        using var held = Lock.Enter();
        IsRefilling = true;
        ref RunList slabs = ref _withFreeSlots.At(sizeClass);
        if (slabs.First == null)
        {
            if (_uses.At(sizeClass).ShowsBulk(request))
                SizeClass.Fit(request);
            Slab* added = AddSlab(sizeClass, sizeClass.SlotSize, GranulesForNextSlab(sizeClass));
            if (added != null)
                slabs.Append(&added->Run);
        }

        Slot* next = top;
        isFresh = slabs.First != null && ((Slab*)slabs.First)->IsPurged && !Pages.HasDiscardFailed;
        while (next != bottom && slabs.First != null)
        {
            var slab = (Slab*)slabs.First;
            next = slab->Take(bottom, next);
            if (slab->FreeCount == 0)
                slabs.Remove(&slab->Run);
        }

        Counts.NoteTaken(top - next, sizeClass.SlotSize);
        IsRefilling = false;
        return next;
    }

    /// <summary>A live slot, for a caller that has no bin to keep others in; or null.</summary>
    public void* Allocate(SizeClass sizeClass, nuint request, out bool isFresh)
    {
        Slot slot;
        return Take(sizeClass, request, &slot, &slot + 1, out isFresh) == &slot ? Slot.HandOut(&slot) : null;
    }

    /// <summary>A live block up to <see cref="LargestBlock"/>, which is the one slot of its slab; or null.</summary>
    public void* AllocateLarge(int granules, out bool isFresh)
    {
        using var held = Lock.Enter();
        Slab* slab = AddSlab(SizeClass.Large, (nuint)granules * Run.GranuleSize, granules);
        isFresh = slab != null && slab->IsPurged && !Pages.HasDiscardFailed;
        if (slab == null)
            return null;

        slab->FreeCount = 0;
        *slab->States = SlotState.Live;
        Counts.NoteTaken(1, slab->SlotSize);
        return slab->Run.Start;
    }

    /// <summary>Grows such a block where it is, if it can.</summary>
    public bool TryExtend(Slab* slab, nuint size)
    {
        using var held = Lock.Enter();
        if (size > LargestBlock || !Runs.TryExtend(&slab->Run, Run.GranulesFor(size) - slab->Run.Granules))
            return false;

        NoteChange();
        Counts.NoteTaken(-1, slab->SlotSize);
        slab->SlotSize = (uint)slab->Run.Size;
        Counts.NoteTaken(1, slab->SlotSize);
        _source->Map.Add(slab, Number);
        return true;
    }

    /// <summary>Frees those of the slots that are this shard's, and moves the others to the front.</summary>
    /// <returns>The end of the others.</returns>
    public Slot* PutBack(Slot* first, Slot* end)
    {
        using var held = Lock.Enter();
        Slot* others = first;
        while (first != end)
        {
            Granule* granule = _source->Map.At(first->Address);
            if (granule->Shard != Number)
            {
                *others++ = *first++;
                continue;
            }

            Slab* slab = granule->Slab;
            int wereFree = slab->FreeCount;
            first = slab->PutBack(first, end);
            Counts.NoteTaken(wereFree - slab->FreeCount, slab->SlotSize);
            if (slab->FreeCount == slab->Capacity)
                Dissolve(slab, isListed: wereFree != 0);
            else if (wereFree == 0)
                _withFreeSlots.At(slab->Class).Append(&slab->Run);
        }
        NoteChange();
        return others;
    }

    /// <summary>As <c>realloc</c> does, but it copies nothing.</summary>
    public void* ReplaceTable(void* old, nuint size)
    {
        using var held = Lock.Enter();
        void* table = size != 0 ? Runs.Tables.Take(size) : null;
        if (old != null && (table != null || size == 0))
            Runs.Tables.Return(old);
        return table;
    }

    /// <inheritdoc cref="TableHeap.KeepOnly"/>
    public void* KeepOnly(void* table, void* part, nuint length)
    {
        using var held = Lock.Enter();
        return Runs.Tables.KeepOnly(table, part, length);
    }

    [Conditional(Invariant.Checked)]
    private readonly void AssertLocked() => Lock.AssertHeld("the caller holds the shard's lock"u8);

    /// <summary>The fewest granules, of at least the usual number, that leave no more than a 32nd over.</summary>
    private int GranulesForNextSlab(SizeClass sizeClass)
    {
        uint size = (uint)sizeClass.SlotSize;
        int usual = Math.Min(UsualGranules, Run.GranulesFor(UsualSlots * size));
        usual = Math.Min(usual, _uses.At(sizeClass).SlabCount);
        int granules = Math.Max(usual, Run.GranulesFor(size));
        while ((uint)granules * (uint)Run.GranuleSize % size > (uint)granules * (Run.GranuleSize / 32))
            granules++;
        return granules;
    }

    private Slab* AddSlab(SizeClass sizeClass, nuint slotSize, int granules)
    {
        AssertLocked();
        int capacity = (int)((uint)granules * (uint)Run.GranuleSize / (uint)slotSize);
        var slab = (Slab*)Runs.Tables.Take(Slab.TableSizeFor(capacity));
        if (slab == null)
            return null;
        ref int slabCount = ref _uses.At(sizeClass).SlabCount;
        if (!Runs.TryPlace(&slab->Run, granules, slabCount, hasSmallSlots: slotSize <= Pages.Size, out bool isFresh))
        {
            Runs.Tables.Return(slab);
            return null;
        }

        slab->Open(sizeClass, slotSize, capacity, isFresh);
        _source->Map.Add(slab, Number);
        if (isFresh && slotSize <= Pages.Size)
            _source->NoteRefilled(slab->Run.Start);
        NoteChange();
        slabCount++;
        Counts.NoteSlabs(1, capacity);
        return slab;
    }

    [MethodImpl(NoInlining)]
    private void Dissolve(Slab* slab, bool isListed)
    {
        AssertLocked();
        if (isListed)
            _withFreeSlots.At(slab->Class).Remove(&slab->Run);
        _source->Map.Remove(slab);
        _uses.At(slab->Class).SlabCount--;
        Counts.NoteSlabs(-1, slab->Capacity);
        Runs.Release(&slab->Run);
    }

    [MethodImpl(AggressiveInlining)]
    private readonly void NoteChange()
    {
        if (Runs.Idle.HasNews(FreeInSlabs))
            _source->Heap->IsReviewDue = true;
    }
}
