using System.Diagnostics;
using MallocShim.Core.Heap;
using MallocShim.Core.Memory;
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
    public const nuint LargestBlock = 4 * Bytes.MiB;

    // A class's first slabs are as small as can be, and later ones about so large.
    private const int UsualGranules = 4;
    private const int UsualSlots = 1024;

    public FutexLock Lock;
    public SlotCounts Counts;
    public RunPool Runs;

    private ChunkSource* _source;
    private ReturnRule _returns;
    private PerClass<RunList> _withFreeSlots;
    private PerClass<ClassUse> _uses;

    public byte Number { get; private set; }

    /// <summary>Readies a zeroed shard.</summary>
    public void Open(ChunkSource* source, byte number)
    {
        _source = source;
        Number = number;
        Runs.Open(source);
    }

    /// <inheritdoc cref="ReturnRule.ForgetReturns"/>
    public void NoteNewCache()
    {
        using var held = Lock.Enter();
        _returns.ForgetReturns();
    }

    /// <summary>Caches some slots, as <see cref="Slab.Take"/> does: none only if memory has run out.</summary>
    public Slot* Take(SizeClass sizeClass, nuint request, Slot* bottom, Slot* top)
    {
        using var held = Lock.Enter();
        ref RunList slabs = ref _withFreeSlots.At(sizeClass);
        if (slabs.First == null)
        {
            if (_uses.At(sizeClass).ShowsBulk(request))
                SizeClass.Fit(request);
            Slab* fresh = AddSlab(sizeClass, sizeClass.SlotSize, GranulesForNextSlab(sizeClass), out _);
            if (fresh == null)
                return top;
            slabs.Append(&fresh->Run);
        }

        Slot* next = top;
        do
        {
            var slab = (Slab*)slabs.First;
            next = slab->Take(bottom, next);
            if (slab->FreeCount == 0)
                slabs.Remove(&slab->Run);
        }
        while (next != bottom && slabs.First != null);

        Counts.NoteTaken(top - next, sizeClass.SlotSize);
        return next;
    }

    /// <summary>A live slot, for a caller that has no bin to keep others in; or null.</summary>
    public void* Allocate(SizeClass sizeClass, nuint request)
    {
        Slot slot;
        return Take(sizeClass, request, &slot, &slot + 1) == &slot ? Slot.HandOut(&slot) : null;
    }

    /// <summary>A live block of whole granules, which is the one slot of its slab; or null.</summary>
    /// <param name="size">At most <see cref="LargestBlock"/>.</param>
    /// <param name="isFresh">As <see cref="ReturnRule.Note"/> says.</param>
    public void* AllocateLarge(nuint size, out bool isFresh)
    {
        int granules = Run.GranulesFor(size);
        using var held = Lock.Enter();
        Slab* slab = AddSlab(SizeClass.Large, (nuint)granules * Run.GranuleSize, granules, out isFresh);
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

        _returns.Note(Runs.UsedBytes);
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
        return others;
    }

    /// <inheritdoc cref="TableHeap.Take"/>
    public void* TakeTable(nuint size, void* replaced)
    {
        using var held = Lock.Enter();
        void* table = Runs.Tables.Take(size);
        if (table != null && replaced != null)
            Runs.Tables.Return(replaced);
        return table;
    }

    /// <inheritdoc cref="TableHeap.KeepOnly"/>
    public void* KeepOnly(void* table, void* part, nuint length)
    {
        using var held = Lock.Enter();
        return Runs.Tables.KeepOnly(table, part, length);
    }

    /// <inheritdoc cref="RunPool.ReleaseSpareChunk"/>
    public void ReleaseSpareChunk()
    {
        using var held = Lock.Enter();
        Runs.ReleaseSpareChunk();
    }

    /// <summary>Gives back about so many bytes, if it keeps more than its share.</summary>
    /// <returns>The bytes that are still wanted.</returns>
    public nuint Yield(nuint wanted)
    {
        using var held = Lock.Enter();
        nuint dirty = Runs.DirtyBytes;
        if (_returns.KeepsExtra(Runs.UsedBytes, dirty, _source->Heap->Tolerance))
            Runs.Trim(staleOnly: false, keep: dirty - Math.Min(wanted, dirty));
        return wanted - Math.Min(wanted, dirty - Runs.DirtyBytes);
    }

    /// <summary>Applies the <see cref="ReturnRule"/> to free runs, and to free pages inside slabs.</summary>
    public void EndPeriod()
    {
        using var held = Lock.Enter();
        nuint tolerance = _source->Heap->Tolerance;
        Runs.ReleaseSpareChunk();
        if (_returns.EndPeriod(Runs.UsedBytes, tolerance))
        {
            Runs.Trim(staleOnly: false);
            Runs.Tables.Trim();
        }

        if (ReturnRule.ExceedsShare(Runs.DirtyBytes + Runs.UsedBytes - Counts.TakenBytes, Counts.TakenBytes, tolerance))
        {
            Runs.Trim(staleOnly: true);
            TrimSlabs(staleOnly: true);
            Runs.Tables.TrimStale();
        }
    }

    /// <summary>Gives every free page back to the system, or to the heap.</summary>
    /// <returns>Whether any went to the system.</returns>
    public bool Trim()
    {
        using var held = Lock.Enter();
        _returns.NoteReturn(Runs.UsedBytes);
        bool foundAny = Runs.Trim(staleOnly: false) | TrimSlabs(staleOnly: false);
        Runs.Tables.Trim();
        return foundAny;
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

    private Slab* AddSlab(SizeClass sizeClass, nuint slotSize, int granules, out bool isFresh)
    {
        AssertLocked();
        isFresh = false;
        int capacity = (int)((uint)granules * (uint)Run.GranuleSize / (uint)slotSize);
        var slab = (Slab*)Runs.Tables.Take(Slab.TableSizeFor(capacity));
        if (slab == null)
            return null;
        ref int slabCount = ref _uses.At(sizeClass).SlabCount;
        if (!Runs.TryPlace(&slab->Run, granules, slabCount, hasSmallSlots: slotSize <= Pages.Size))
        {
            Runs.Tables.Return(slab);
            return null;
        }

        isFresh = _returns.Note(Runs.UsedBytes);
        slab->Open(sizeClass, slotSize, capacity);
        _source->Map.Add(slab, Number);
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
        if (_returns.IsDue(Runs.UsedBytes, Runs.DirtyBytes, _source->Heap->Tolerance))
            Runs.Trim(staleOnly: false);
    }

    private bool TrimSlabs(bool staleOnly)
    {
        AssertLocked();
        bool foundAny = false;
        for (nuint index = 0; index < SizeClass.Count; index++)
        {
            ref RunList slabs = ref _withFreeSlots.At(new SizeClass(index));
            for (Run* run = slabs.First; run != null; run = slabs.After(run))
            {
                foundAny |= (run->IsStale || !staleOnly) && ((Slab*)run)->Trim(_source->Heap);
                run->IsStale = true;
            }
        }
        return foundAny;
    }
}
