using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Slabs;

/// <summary>
/// One thread's bins over a <see cref="SlabHeap"/>: one for each class of its shard's slots, and one for remote frees,
/// which are all other shards' slots on their way home. The cache outlasts its thread, and serves the next.
/// </summary>
/// <remarks>
/// A bin doubles each time that it runs empty, as far as the budget allows, and halves while it only overflows. The
/// methods that are not static pass the gate.
/// </remarks>
internal unsafe struct ThreadCache
{
    private const int MostSlots = 512;
    private const nuint MostBinBytes = 512 * Bytes.KiB;
    private const nuint MostRemoteBytes = 128 * Bytes.KiB;
    private const int OverflowsBeforeShrinking = 16;

    // These fill the first cache line, so that each bin has one to itself.
    public Countdown Countdown;
    public Gate Gate;
    public SlabHeap* Slabs;

    private SlabMap* _map;
    private FutexLock* _claimants;
    private nuint _remoteBytes;

    // Its shard's number, placed as in Granule.Home.
    private uint _home;

    /// <summary>Set by the owner now and then, and cleared by those who look for idle threads.</summary>
    public bool IsActive;

    private PerClass<Bin> _bins;
    private Bin _remoteFrees;

    public readonly Shard* Shard => Slabs->ShardAt(ShardNumber);

    /// <summary>Whether any bin may hold a slot.</summary>
    public bool HasSlots { get; private set; }

    /// <summary>Every bin, in the order of the classes. The last is for remote frees.</summary>
    public Bin* FirstBin => (Bin*)Unsafe.AsPointer(ref _bins);

    public Bin* RemoteFrees => (Bin*)Unsafe.AsPointer(ref _remoteFrees);

    private readonly int ShardNumber => (int)(_home >> 8);

    /// <summary>Readies a zeroed cache.</summary>
    public void Open(SlabHeap* slabs, FutexLock* claimants)
    {
        Slabs = slabs;
        _map = &slabs->Chunks.Map;
        _home = (uint)slabs->AssignShard()->Number << 8;
        _claimants = claimants;
    }

    /// <summary>The bin to pop a class from.</summary>
    [MethodImpl(AggressiveInlining)]
    public static Bin* BinOf(ThreadCache* cache, SizeClass sizeClass) => (Bin*)cache + 1 + sizeClass.Index;

    /// <summary>The class of a slot of the cache's own shard; for a remote one, a number beyond every class.</summary>
    [MethodImpl(AggressiveInlining)]
    public static SizeClass OwnClassOf(ThreadCache* cache, Granule* granule) => new(granule->Home - cache->_home);

    /// <summary>
    /// The bin to push a slot to. For a remote free that is one too many, it is one that has no room.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static Bin* BinFor(ThreadCache* cache, Granule* granule) =>
        OwnClassOf(cache, granule) is var sizeClass && sizeClass.Index <= SizeClass.Count ? BinOf(cache, sizeClass)
        : (cache->_remoteBytes += granule->SlotSize) > MostRemoteBytes ? BinOf(cache, SizeClass.Large)
        : &cache->_remoteFrees;

    [MethodImpl(AggressiveInlining)]
    public Gate.Scope Enter() => Gate.Enter(_claimants);

    /// <summary>Serves a request for which the bin was empty or closed. Gives null if memory has run out.</summary>
    public void* Refill(SizeClass sizeClass, nuint request)
    {
        using var inside = Enter();
        Bin* bin = FirstBin + sizeClass.Index;
        IsActive = true;
        Flush(bin, bin->End);
        Grow(bin, sizeClass.SlotSize);
        bin->Overflows = 0;
        if (bin->Capacity == 0)
            return Shard->Allocate(sizeClass, request);

        Slot* end = bin->Array + ((bin->Capacity + 1) / 2);
        bin->Hold(Shard->Take(sizeClass, request, bin->Array, end), end);
        return Bin.TryPop(bin, out Slot* slot) ? slot->HandOut() : null;
    }

    /// <summary>Frees a live slot that its bin had no room for.</summary>
    public void Overflow(Slot slot, Granule* granule)
    {
        using var inside = Enter();
        IsActive = true;
        if (granule->Shard != ShardNumber)
            SendRemoteFrees();
        else if (!granule->Class.IsLarge)
            MakeRoom(FirstBin + granule->Class.Index, granule->SlotSize);

        if (granule->Class.IsLarge
            || !Bin.TryPush(BinFor((ThreadCache*)Unsafe.AsPointer(ref this), granule), slot.Address, slot.State))
        {
            Slabs->ShardAt(granule->Shard)->PutBack(&slot, &slot + 1);
        }
    }

    /// <summary>For a claimant of the gate: takes the cached slots off a count of the taken ones.</summary>
    public void Discount(ref SlotCounts counts)
    {
        for (Bin* bin = FirstBin; HasSlots && bin < RemoteFrees; bin++)
            counts.Discount((nuint)bin->Count, SlotSizeOf(bin));
        for (Slot* slot = RemoteFrees->First; slot < RemoteFrees->End; slot++)
            counts.Discount(1, _map->At(slot->Address)->SlotSize);
    }

    /// <summary>For a claimant of the gate. A fence must follow.</summary>
    public void CloseBins()
    {
        for (Bin* bin = FirstBin; bin <= RemoteFrees; bin++)
            bin->Close();
    }

    /// <summary>For a claimant of the gate.</summary>
    public void ReopenBins()
    {
        for (Bin* bin = FirstBin; bin <= RemoteFrees; bin++)
            bin->Reopen();
    }

    /// <summary>
    /// For a claimant of the gate: takes the slots and the room of the closed bins. The owner may be in the middle of
    /// one pop or push, so the place at the top of each array stays.
    /// </summary>
    public void Drain()
    {
        Invariant.Holds(Gate.IsClaimed, "only a claimant drains a cache"u8);
        for (Bin* bin = FirstBin; bin <= RemoteFrees; bin++)
        {
            if (bin->Array == null)
                continue;
            Flush(bin, bin->End);
            Slabs->Budget.TryChange((nuint)bin->Capacity * SlotSizeOf(bin), 0);
            if (bin->Length != 0)
                bin->Retire((Slot*)Shard->KeepOnly(bin->Array, bin->First, (nuint)sizeof(Slot)));
        }
        HasSlots = false;
    }

    /// <summary>For a claimant of the gate: forgets slots and arrays whose memory has gone.</summary>
    public void Forget()
    {
        Bytes.Clear(FirstBin, Bytes.Between(FirstBin, RemoteFrees + 1));
        HasSlots = false;
    }

    /// <summary>In a forked child, for a cache whose thread was left behind.</summary>
    public void Mend()
    {
        Gate.Exit();
        for (Bin* bin = FirstBin; bin <= RemoteFrees; bin++)
            bin->Mend();
    }

    /// <summary>Remote frees have a limit of their own, and so count as the smallest slots do.</summary>
    private nuint SlotSizeOf(Bin* bin) => new SizeClass(bin == RemoteFrees ? 0 : (nuint)(bin - FirstBin)).SlotSize;

    private void Flush(Bin* bin, Slot* end)
    {
        Slabs->PutBack(bin->First, end);
        bin->DropUpTo(end);
    }

    private void SendRemoteFrees()
    {
        Flush(RemoteFrees, RemoteFrees->End);
        Grow(RemoteFrees, SlotSizeOf(RemoteFrees));
        _remoteBytes = 0;
    }

    private void MakeRoom(Bin* bin, nuint slotSize)
    {
        // After one overflow the program may well turn round, so the newer half stays.
        bool keepsHalf = bin->Overflows == 0 && bin->Capacity != 0;
        bool maySpare = (nuint)bin->Capacity * slotSize > CacheBudget.FreeOfCharge;
        if (2 * (nuint)Math.Max(bin->Capacity, 1) * slotSize <= CacheBudget.FreeOfCharge && bin->Capacity < MostSlots)
        {
            Flush(bin, bin->End);
            Grow(bin, slotSize);
            return;
        }

        Flush(bin, keepsHalf ? bin->End - (bin->Count / 2) : bin->End);
        bin->Overflows = Math.Min(bin->Overflows + 1, OverflowsBeforeShrinking);
        Resize(
            bin, bin->Overflows == OverflowsBeforeShrinking && maySpare ? bin->Capacity / 2 : bin->Capacity, slotSize);
    }

    /// <summary>Doubles an empty bin, if it may.</summary>
    private void Grow(Bin* bin, nuint slotSize)
    {
        int capacity = Math.Max(2 * bin->Capacity, 2);
        bool mayGrow = capacity <= MostSlots && (capacity == 2 || (nuint)capacity * slotSize <= MostBinBytes);
        Resize(bin, mayGrow ? capacity : bin->Capacity, slotSize);
    }

    /// <summary>Opens a bin with another capacity, or else with the same. Only an empty one may grow.</summary>
    private void Resize(Bin* bin, int capacity, nuint slotSize)
    {
        Invariant.Holds(Gate.OwnerIsInside, "only an owner inside its gate resizes a bin"u8);
        if (capacity > bin->Length)
        {
            var array = (Slot*)Shard->TakeTable((nuint)(capacity * sizeof(Slot)), replaced: bin->Array);
            if (array != null)
                bin->Arrange(array, capacity, bin->Capacity);
        }

        bool mayChange = capacity != bin->Capacity && capacity <= bin->Length
            && Slabs->Budget.TryChange((nuint)bin->Capacity * slotSize, (nuint)capacity * slotSize);
        bin->Arrange(bin->Array, bin->Length, mayChange ? capacity : bin->Capacity);
        HasSlots = true;
    }
}
