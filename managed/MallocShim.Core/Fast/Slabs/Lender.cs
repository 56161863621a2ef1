using System.Numerics;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Fast.Runs;

namespace MallocShim.Core.Fast.Slabs;

/// <summary>
/// Chooses which of a shard's gaps a class gets. It tries the <see cref="Host"/> whose longest gap is the closest fit,
/// then one that has had enough freed for another search, and only then makes a host of one more slab. So long gaps are
/// spared, and the emptiest slabs may still be dissolved. A shard has a lender from its first loan on.
/// </summary>
/// <remarks>The shard's lock guards it, except for the stand-ins, which never change.</remarks>
internal unsafe struct Lender
{
    /// <summary>A larger free slot is mostly whole pages, which go back to the system without any lending.</summary>
    public const nuint LargestGuest = 16 * Bytes.KiB, LargestNative = 8 * Bytes.KiB;

    // The regular classes up to the largest guest's.
    private const int ListCount = 64;

    // A slab with less than this part free would give too few slots for the second table that it needs.
    private const int SlabSparePart = 4;

    // A host is searched again once this part of it has been freed, which pays for the search. So much may go unseen.
    private const uint HostSparePart = 16;

    // The hosts, and the slabs, that one refill may look into. In all that takes less time than faulting a new slab in.
    private const int MostLooks = 8;

    private Shard* _shard;

    // A host in the list of a class had a gap of at least that size when it was last searched.
    private ulong _listsInUse;
    private fixed ulong _lists[ListCount];
    private Ring<Host> _toSearch;

    private nuint _nextClass;
    private StandIns _standIns;

    /// <summary>Readies one that is not cleared.</summary>
    public void Open(Shard* shard)
    {
        Bytes.Clear(Unsafe.AsPointer(ref this), (nuint)sizeof(Lender));
        _shard = shard;
        for (int tag = 0; tag < StandIns.Length; tag++)
        {
            var sizeClass = new SizeClass((nuint)Math.Max(tag - Host.FirstTag, 0));
            Describe(tag, sizeClass);
        }
    }

    /// <summary>
    /// A guest's size, class and shard, as a granule would give them for any other slot. Nothing else in it is valid.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public Granule* StandInFor(SlotState* guest) => (Granule*)Unsafe.AsPointer(ref _standIns) + (byte)guest[1];

    /// <summary>Fills part of an order with guests.</summary>
    /// <returns>The lowest place written; the order's top if it found no gap.</returns>
    public Slot* Lend(in SlotOrder order, bool isShort)
    {
        // A fitted class may be newer than the lender.
        if (((Granule*)Unsafe.AsPointer(ref _standIns))[Host.TagOf(order.Class)].SlotSize != order.Class.SlotSize)
            Describe(Host.TagOf(order.Class), order.Class);

        Slot* next = order.Top;
        nuint needed = order.Class.SlotSize + order.Alignment - Host.Unit;
        for (int looks = 0; looks < MostLooks && next != order.Bottom; looks++)
        {
            Host* host = Choose(needed);
            if (host == null && (next != order.Top || (host = Recruit(needed, isShort)) == null))
                break;

            Slot* end = next;
            int blocks = host->Blocks;
            next = host->Lend(order, end);
            _shard->Counts.SlotsInSlabs += (nuint)(host->Blocks - blocks);
            for (Slot* slot = next; host->Slab->HasReleasedPages && slot != end; slot++)
                _shard->TakePages(host->Slab, (byte*)slot->Address, (byte*)slot->Address + order.Class.SlotSize, null);
            if (next != order.Bottom)
                Enlist(host, ListFor(host->EndSearch()));
        }
        return next;
    }

    /// <summary>Frees a native or a guest.</summary>
    public void Free(Host* host, Slot slot)
    {
        int blocks = host->Blocks;
        _shard->Counts.NoteTaken(-1, host->Free(slot));
        _shard->Counts.SlotsInSlabs += (nuint)(host->Blocks - blocks);
        Slab* slab = host->Slab;
        if (host->TakenUnits == 0)
        {
            Dismiss(host);
            return;
        }

        if (host->FreedUnits >= host->Units / HostSparePart && host->List != ToSearch)
            Enlist(host, ToSearch);
        if (slab->IsSwept)
            _shard->NoteUnswept(slab);
    }

    /// <summary>Whether an ordinary slab has adjacent free slots of so many bytes in all.</summary>
    private static bool HasGap(Slab* slab, nuint needed)
    {
        nuint gap = 0;
        for (int index = 0; index < slab->Capacity && gap < needed; index++)
            gap = (gap + slab->SlotSize) & (nuint)((nint)((int)slab->States[index] - 1) >> 63);
        return gap >= needed;
    }

    private Ring<Host>* ToSearch => (Ring<Host>*)Unsafe.AsPointer(ref _toSearch);

    private Ring<Host>* Lists => (Ring<Host>*)Unsafe.AsPointer(ref _lists[0]);

    private void Describe(int tag, SizeClass sizeClass) =>
        ((Granule*)Unsafe.AsPointer(ref _standIns))[tag].StandIn(sizeClass, _shard->Number);

    private Ring<Host>* ListFor(nuint gap) =>
        gap == 0 ? null : Lists + Math.Min(SizeClass.RegularOf(gap + 1).Index - 1, ListCount - 1);

    private Host* Choose(nuint needed)
    {
        nuint first = SizeClass.RegularOf(needed).Index;
        ulong fitting = first < ListCount ? _listsInUse & (ulong.MaxValue << (int)first) : 0;
        return fitting != 0 ? Lists[BitOperations.TrailingZeroCount(fitting)].First : _toSearch.First;
    }

    private void Enlist(Host* host, Ring<Host>* list)
    {
        if (host->List != null)
            host->List->Remove(host);
        if (host->List != null && host->List != ToSearch && host->List->First == null)
            _listsInUse &= ~(1UL << (int)(host->List - Lists));
        if (list != null)
            list->Append(host);
        if (list != null && list != ToSearch)
            _listsInUse |= 1UL << (int)(list - Lists);
        host->List = list;
    }

    /// <summary>
    /// Makes a host of a slab that has a gap of this size. It takes the classes with a surplus in turn, and looks at
    /// the second of each one's slabs, because the first is in use.
    /// </summary>
    private Host* Recruit(nuint needed, bool isShort)
    {
        for (int steps = 0, looks = 0; steps < 2 * SizeClass.Count && (isShort || looks < MostLooks); steps++)
        {
            ref Ring<Slab> slabs = ref _shard->WithFreeSlots(new SizeClass(_nextClass));
            Slab* slab = slabs.First == null || isShort ? slabs.First : slabs.After(slabs.First);
            _nextClass = (_nextClass + 1) % SizeClass.Count;
            if (slab == null || slab->SlotSize > LargestNative
                || !(isShort || _shard->UseOf(slab->Class).HasSurplus(slab->SlotSize, _shard->Epoch)))
            {
                continue;
            }

            bool isSparse = isShort || slab->FreeCount * SlabSparePart >= slab->Capacity;
            slabs.Remove(slab);
            if (isSparse && HasGap(slab, needed) && MakeHost(slab))
                return slab->Host;
            slabs.Append(slab);
            looks += isSparse ? 1 : 0;
        }
        return null;
    }

    private bool MakeHost(Slab* slab)
    {
        ref GranuleMap map = ref _shard->Runs.Heap->Map;
        Run* run = map.RunAt(slab->Start);
        var host = (Host*)_shard->Tables.Take(Host.TableSizeFor(run));
        if (host == null)
            return false;

        host->Open(slab, run);
        slab->Host = host;
        _shard->UseOf(slab->Class).FreeSlots -= (uint)slab->FreeCount;
        map.SetGuestStates(run, host->States);
        _shard->Counts.SlotsInSlabs += (nuint)(host->Blocks - slab->Capacity);
        Enlist(host, ToSearch);
        return true;
    }

    [MethodImpl(NoInlining)]
    private void Dismiss(Host* host)
    {
        ref GranuleMap map = ref _shard->Runs.Heap->Map;
        Slab* slab = host->Slab;
        Enlist(host, null);
        map.SetGuestStates(map.RunAt(slab->Start), null);
        _shard->Counts.SlotsInSlabs += (nuint)(slab->Capacity - host->Blocks);
        _shard->Tables.Return(host);
        _shard->Dissolve(slab, isListed: false);
    }

    [InlineArray(Length)]
    private struct StandIns
    {
        public const int Length = Host.FirstTag + SizeClass.Count;

        private Granule _first;
    }
}
