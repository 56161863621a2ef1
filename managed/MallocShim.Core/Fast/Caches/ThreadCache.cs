using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Fast.Runs;
using MallocShim.Core.Fast.Slabs;

namespace MallocShim.Core.Fast.Caches;

/// <summary>
/// One thread's bins over a <see cref="ShardSet"/>. There is a bin for each size class, which holds slots of the
/// thread's own shard, and those that it has borrowed. One more bin collects remote frees, which are slots of other
/// shards. The cache outlasts its thread, and serves the next.
/// </summary>
/// <remarks>
/// A bin doubles each time that it runs empty, as far as the budget allows. To grow beyond the usual size, it
/// must also have overflowed since it was last empty. It halves while it only overflows. The static methods are for the
/// fast paths; those that change the bins run inside the gate.
/// </remarks>
internal unsafe struct ThreadCache
{
    // A bin of the usual size takes the shard's lock in under one call in a hundred. It grows on only for a program
    // that swings further, and an array of the most slots is the largest table that a shard can hold.
    private const int UsualSlots = 256, MostSlots = 1024;

    // A slab's worth. More would mostly lie unused, with a thread that frees few of its own blocks.
    private const nuint UsualBytes = 4 * Run.GranuleSize;

    // Four slots of the largest class.
    private const nuint MostBinBytes = 4 * SizeClass.MaxSize;

    // Remote frees are of no use to the thread that holds them. These limits are just enough to make the locks cheap.
    private const int MostRemoteSlots = 512;
    private const nuint MostRemoteBytes = SizeClass.MaxSize;

    // A short task leaves less than this in its cache, and the next one starts quicker for having it.
    private const nuint MostInheritedBytes = 256 * Bytes.KiB;

    // A bin that overflows so often without once running empty serves a thread that only frees.
    private const int OverflowsBeforeShrinking = 16;

    // A thread moves on if more than about one refill in nine meets another, and that has gone on for 16 meetings.
    private const int CollisionWeight = 8, MostCollisions = 16 * CollisionWeight;

    // The home of no shard. glue_os.c has it too.
    private const uint NoHome = 0x7FFF0000;

    private static uint s_absentHome;

    // The fields from here fill the first cache line, so that each bin has one to itself.
    public Countdown Countdown;

    // The number of the thread's shard, in the high 16 bits as in Granule.Home.
    private uint _home;

    // Rises when a refill finds another under way in the shard, and falls when it does not.
    private int _collisions;

    public Gate Gate;
    public ShardSet* Slabs;

    private FutexLock* _claimants;
    private nuint _remoteBytes;

    /// <summary>
    /// Set by the owner on its slow paths, and cleared by each sweep. If it is still clear at the next sweep, the
    /// thread is idle.
    /// </summary>
    public bool IsActive;

    // Whether any bin has been given room since the last drain.
    private bool _hasRoom;

    // Whether to hold few remote frees until the next drain.
    private bool _isHeapShrinking;

    private bool _hasMovedLately;

    private PerClass<Bin> _bins;
    private Bin _remoteFrees;
    private Bin _alwaysFull;

    /// <summary>
    /// Stands for no cache. It has only a home, to which every free is remote, so the fast path needs no test for it.
    /// </summary>
    public static ThreadCache* Absent
    {
        get
        {
            if (s_absentHome == 0)
                s_absentHome = NoHome;
            return (ThreadCache*)((Countdown*)Unsafe.AsPointer(ref s_absentHome) - 1);
        }
    }

    public Shard* Shard { get; private set; }

    /// <summary>Every bin, in the order of the classes. The last is for remote frees.</summary>
    public Bin* FirstBin => (Bin*)Unsafe.AsPointer(ref _bins);

    public Bin* RemoteFrees => (Bin*)Unsafe.AsPointer(ref _remoteFrees);

    /// <summary>
    /// Whether any bin may hold a slot. Even a drained one may: a push that had already passed its test leaves its slot
    /// there, and so does a pop that had lowered the top and then fails. Neither can say so, hence the search.
    /// </summary>
    public bool HasSlots
    {
        get
        {
            bool hasSlots = _hasRoom;
            for (Bin* bin = FirstBin; !hasSlots && bin <= RemoteFrees; bin++)
                hasSlots = bin->Count != 0;
            return hasSlots;
        }
    }

    private ThreadCache* Self => (ThreadCache*)Unsafe.AsPointer(ref this);

    private readonly int ShardNumber => (int)(_home >> 16);

    /// <summary>Readies a zeroed cache.</summary>
    public void Open(ShardSet* slabs, FutexLock* claimants)
    {
        Slabs = slabs;
        _home = Granule.HomeOf((Shard = slabs->AssignShard(wantsNew: false))->Number, default);
        _claimants = claimants;
    }

    [MethodImpl(AggressiveInlining)]
    public static bool IsAbsent(ThreadCache* cache) => cache->_home == NoHome;

    /// <summary>The bin to pop a class from.</summary>
    [MethodImpl(AggressiveInlining)]
    public static Bin* BinOf(ThreadCache* cache, SizeClass sizeClass) =>
        (Bin*)((byte*)cache + sizeClass.Offset) + 1;

    /// <summary>The class of a slot of the cache's own shard; for a remote one, a number beyond every class.</summary>
    [MethodImpl(AggressiveInlining)]
    public static SizeClass OwnClassOf(ThreadCache* cache, Granule* granule) =>
        SizeClass.AtOffset(granule->Home - cache->_home);

    /// <summary>
    /// The bin to push a slot to. When the remote frees pass their limit, this gives a bin that is always full, which
    /// sends the call to the slow path.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static Bin* BinFor(ThreadCache* cache, Granule* granule) =>
        granule->Shard == cache->ShardNumber ? BinOf(cache, granule->Class)
        : (cache->_remoteBytes += granule->SlotSize) > MostRemoteBytes ? &cache->_alwaysFull
        : &cache->_remoteFrees;

    public Gate.Scope Enter() => Gate.Enter(_claimants);

    /// <summary>Serves a request that its bin could not. Gives null if memory has run out.</summary>
    /// <remarks>
    /// An order that asks for the fresh pages gets one slot alone, because a bin would not record those.
    /// </remarks>
    public void* Refill(ref SlotOrder order)
    {
        using var inside = Enter();
        IsActive = true;
        if (_collisions != 0 || Shard->IsRefilling)
            AvoidCollisions();

        // A guest that is not aligned enough stays on top, for a request that it suits.
        Bin* bin = BinOf(Self, order.Class);
        if (order.Alignment > Host.Unit && bin->Limit != null && bin->Count != 0)
            return Slabs->Allocate(Shard, ref order);

        Flush(bin, bin->End);
        if (bin->Overflows != 0 || (bin->Capacity < UsualSlots && (nuint)bin->Capacity * order.Request < UsualBytes))
            Grow(bin, order.Class.SlotSize);
        bin->Overflows = 0;
        if (bin->Capacity == 0)
            return Slabs->Allocate(Shard, ref order);

        order.Bottom = bin->Array;
        order.Top = bin->Array + (order.Fresh != null ? 1 : Math.Min((bin->Capacity + 1) / 2, UsualSlots));
        bin->SetContents(Slabs->Take(Shard, order), order.Top);
        return Bin.TryPop(bin, out Slot* slot) ? Slot.HandOut(slot) : null;
    }

    /// <summary>Frees a live slot that its bin had no room for.</summary>
    public void Overflow(Slot slot, Granule* granule)
    {
        using var inside = Enter();
        IsActive = true;
        if (granule->Shard != ShardNumber)
            SendRemoteFrees();
        else
            MakeRoom(BinOf(Self, granule->Class), granule->SlotSize);

        if (!Bin.TryPush(BinFor(Self, granule), slot.Address, slot.State))
            Slabs->ShardAt(granule->Shard)->PutBack(&slot, &slot + 1);
    }

    /// <summary>
    /// Sends the next call on each bin to the slow path. That also repairs a top that a thread left too low, because it
    /// was in mid-pop at a fork. A caller that is not the owner must fence the owner afterwards.
    /// </summary>
    public void CloseBins()
    {
        for (Bin* bin = FirstBin; bin <= RemoteFrees; bin++)
            bin->Close();
    }

    /// <summary>
    /// Puts all slots back in their slabs, and shrinks the bins to nothing. The caller is the owner, or a claimant of
    /// the gate that has closed the bins. The owner may then be in the middle of a pop or push, so the element at the
    /// top of each array is not freed. A slot that turns up there goes back in the next drain.
    /// </summary>
    public void Drain(bool isHeapShrinking = false)
    {
        _claimants->AssertHeld("a cache is drained under the claimants' lock"u8);
        for (Bin* bin = FirstBin; bin <= RemoteFrees; bin++)
        {
            if (bin->Count != 0)
                Flush(bin, bin->End);
            if (bin->Capacity == 0)
                continue;
            Slabs->Budget.TryChange((nuint)bin->Capacity * SlotSizeOf(bin), 0);
            bin->SetArray((Slot*)Shard->KeepOnly(bin->Array, bin->First, (nuint)sizeof(Slot)), capacity: 0);
        }
        (_hasRoom, Shard->HasChanged, _isHeapShrinking) = (false, true, isHeapShrinking);
    }

    /// <summary>
    /// For an owner that is ending. A large cache holds slots from all over the shard, which would make the next thread
    /// share cache lines with others. Back in their slabs, they merge into whole ones.
    /// </summary>
    public void PrepareForNextThread()
    {
        using var inside = Enter();
        nuint bytes = 0;
        for (Bin* bin = FirstBin; bin < RemoteFrees; bin++)
            bytes += bin->Capacity != 0 ? (nuint)bin->Count * SlotSizeOf(bin) : 0;
        if (bytes <= MostInheritedBytes || !_claimants->TryAcquire())
            return;
        Drain();
        _claimants->Release();
    }

    /// <summary>Forgets slots and arrays whose memory has gone, and takes a shard anew.</summary>
    public void Restart(bool wantsNewShard)
    {
        Bytes.Clear(FirstBin, Bytes.Between(FirstBin, RemoteFrees + 1));
        _hasRoom = false;
        _home = Granule.HomeOf((Shard = Slabs->AssignShard(wantsNewShard))->Number, default);
    }

    /// <summary>
    /// The slot size by which the budget charges a bin. Remote frees have their own limit, and so count as the smallest
    /// class.
    /// </summary>
    private nuint SlotSizeOf(Bin* bin) =>
        new SizeClass(bin == RemoteFrees ? 0 : (nuint)(bin - FirstBin)).SlotSize;

    /// <summary>A thread that often meets another in its shard moves to the next, and then to a new one.</summary>
    [MethodImpl(NoInlining)]
    private void AvoidCollisions()
    {
        int change = Shard->IsRefilling ? CollisionWeight : -1;
        _collisions = Math.Min(Math.Max(_collisions + change, 0), MostCollisions);
        _hasMovedLately &= _collisions != 0;
        if (_collisions < MostCollisions || !_claimants->TryAcquire())
            return;

        Drain();
        for (Bin* bin = FirstBin; bin <= RemoteFrees; bin++)
            Shard->ReplaceTable(bin->Array, 0);
        Restart(wantsNewShard: _hasMovedLately);
        (_collisions, _hasMovedLately) = (MostCollisions / 2, true);
        _claimants->Release();
    }

    private void Flush(Bin* bin, Slot* end)
    {
        if (end != bin->First)
            Slabs->PutBack(bin->First, end);
        bin->First = end;
    }

    private void SendRemoteFrees()
    {
        Grouping.ByGranule(RemoteFrees->First, RemoteFrees->End);
        Flush(RemoteFrees, RemoteFrees->End);
        if (RemoteFrees->Capacity < (_isHeapShrinking ? PurgeRule.FewRemoteSlots : MostRemoteSlots))
            Grow(RemoteFrees, SlotSizeOf(RemoteFrees));
        RemoteFrees->Compact();
        _remoteBytes = 0;
    }

    [MethodImpl(AggressiveInlining)]
    private void MakeRoom(Bin* bin, nuint slotSize)
    {
        // After a single overflow the program may well start allocating again, so the newer half stays.
        nuint room = (nuint)bin->Capacity * slotSize;
        bool isSmall = 2 * Math.Max(room, slotSize) <= CacheBudget.FreeOfCharge;
        Flush(bin, bin->Overflows == 0 && !isSmall ? bin->End - (bin->Count / 2) : bin->End);

        if (isSmall || bin->Capacity == 0)
            Grow(bin, slotSize);
        else if (bin->Overflows < OverflowsBeforeShrinking)
            bin->Overflows++;
        else if (room > CacheBudget.FreeOfCharge && bin->Capacity > 1)
            Resize(bin, bin->Capacity / 2, slotSize);
        bin->Compact();
        Shard->HasChanged = true;
    }

    /// <summary>Doubles an empty bin, if it may.</summary>
    private void Grow(Bin* bin, nuint slotSize)
    {
        int capacity = Math.Max(2 * bin->Capacity, 2);
        if (capacity <= MostSlots && (nuint)capacity * slotSize <= MostBinBytes)
            Resize(bin, capacity, slotSize);
    }

    /// <summary>Gives an empty bin another capacity, unless the budget or memory is short.</summary>
    [MethodImpl(NoInlining)]
    private void Resize(Bin* bin, int capacity, nuint slotSize)
    {
        Invariant.Holds(Gate.OwnerIsInside && bin->Count == 0, "only an owner inside its gate resizes a bin"u8);
        (nuint oldRoom, nuint newRoom) = ((nuint)bin->Capacity * slotSize, (nuint)capacity * slotSize);
        if (!Slabs->Budget.TryChange(oldRoom, newRoom))
            return;

        var array = (Slot*)Shard->ReplaceTable(bin->Array, (nuint)(capacity * sizeof(Slot)));
        if (array != null)
            bin->SetArray(array, capacity);
        else
            Slabs->Budget.TryChange(newRoom, oldRoom);
        _hasRoom = true;
    }
}
