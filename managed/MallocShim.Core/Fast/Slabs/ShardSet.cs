using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Fast.Runs;

namespace MallocShim.Core.Fast.Slabs;

/// <summary>
/// The shards of one heap, and what they share. The struct is large, but few of its pages are ever touched.
/// </summary>
internal unsafe struct ShardSet
{
    // With two for each processor, running threads seldom meet. More than 64 would mostly add partly used slabs.
    private const int ShardsPerProcessor = 2, MostShards = 64;

    // A container may see many more processors than it can use, so further shards are opened only when threads contend.
    private const int MostShardsAtFirst = 8;

    public PageHeap Heap;
    public CacheBudget Budget;

    /// <summary>
    /// What a class tries first, in its own shard and in one other, when it has no free slot. The purger sets this
    /// hint.
    /// </summary>
    public Resort FirstResort;

    /// <summary>The bytes that threads have borrowed from other shards in the purger's period. It is a hint.</summary>
    public nuint BorrowedInPeriod;

    private int _shardLimit;
    private int _shardCount;
    private int _threadsServed;
    private Shards _shards;

    /// <summary>The first shard, which also serves the threads that have no cache.</summary>
    public Shard* First => ShardAt(0);

    /// <summary>The bytes of all free runs. It is a hint, unless the caller holds every lock.</summary>
    public nuint FreeBytes
    {
        get
        {
            nuint bytes = Heap.Pool.Size;
            for (Shard* shard = First; shard != null; shard = After(shard))
                bytes += shard->Runs.FreeBytes;
            return bytes;
        }
    }

    private ShardSet* Self => (ShardSet*)Unsafe.AsPointer(ref this);

    /// <summary>Readies a zeroed one, with its first shard.</summary>
    public ShardSet* Open(AddressSpace* space, bool growsExactly)
    {
        SizeClass.Prepare();
        Heap.Open(space, growsExactly);
        _shardLimit = Math.Min(ShardsPerProcessor * Math.Max(Kernel.ProcessorCount, 2), MostShards);
        AssignShard(wantsNew: true);
        return Self;
    }

    /// <summary>Gives back the tables, and leaves it zeroed. It lies in a mapping of its own.</summary>
    public void Close()
    {
        for (Shard* shard = First; shard != null; shard = After(shard))
            shard->Tables.Dispose();
        if (!Pages.Discard((byte*)Self, Pages.RoundUp((nuint)sizeof(ShardSet))))
            Bytes.Clear(Self, (nuint)sizeof(ShardSet));
    }

    /// <summary>The shard for one more cache: round-robin. The caller holds the registry's lock.</summary>
    /// <param name="wantsNew">Whether to open a new shard, because threads contend for those in use.</param>
    public Shard* AssignShard(bool wantsNew)
    {
        int width = Math.Max(_shardCount, Math.Min(_shardLimit, MostShardsAtFirst));
        int number = wantsNew && _shardCount < _shardLimit ? _shardCount : (int)((uint)_threadsServed++ % (uint)width);
        if (number == _shardCount)
        {
            ShardAt(number)->Open(&Self->Heap, (byte)number);
            Heap.IsShared = number != 0;
            Volatile.Write(ref _shardCount, number + 1);
        }
        return ShardAt(number);
    }

    public Shard* ShardAt(int number) => (Shard*)Unsafe.AsPointer(ref _shards) + number;

    /// <summary>The next shard in use, or null.</summary>
    public Shard* After(Shard* shard) =>
        shard->Number + 1 < Volatile.Read(ref _shardCount) ? ShardAt(shard->Number + 1) : null;

    /// <summary>
    /// Brings the shards' free runs into the common pool, where they merge. It takes each lock in turn.
    /// </summary>
    /// <param name="work">What it may spend on the kept runs, as the purger counts. The recent ones always go.</param>
    public void GatherRuns(long work)
    {
        for (Shard* shard = First; shard != null; shard = After(shard))
        {
            using var held = shard->Lock.Enter();
            shard->Runs.GiveUpAll(ref work);
        }
    }

    /// <summary>Fills part of an order, from a thread's own shard if it can. It takes one lock at a time.</summary>
    /// <returns>The lowest place written; the order's top only if memory has run out.</returns>
    [MethodImpl(AggressiveInlining)]
    public Slot* Take(Shard* own, in SlotOrder order)
    {
        Slot* next = FirstResort != Resort.NewSlab ? Borrow(own, order) : order.Top;
        if (next == order.Top)
            next = own->Take(order, Resort.NewSlab, isForOther: false);
        for (Shard* shard = First; next == order.Top && shard != null; shard = After(shard))
            next = shard->Take(order, Resort.AnyGap, shard != own);
        return next;
    }

    /// <summary>Allocates one slot, for a caller that has no bin for it. Gives null if memory has run out.</summary>
    [MethodImpl(NoInlining)]
    public void* Allocate(Shard* own, ref SlotOrder order)
    {
        Slot slot;
        order.Bottom = &slot;
        order.Top = &slot + 1;
        order.IsForProgram = true;
        return Take(own, order) == &slot ? slot.Address : null;
    }

    /// <summary>
    /// Whether a guest starts at an address in a granule. If so, the granule becomes the guest's stand-in.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public bool StartsGuest(ref Granule* granule, void* address, out SlotState* state)
    {
        state = GranuleMap.GuestStateAt(granule, address);
        if (state == null || !Host.StartsGuest(*state))
            return false;
        granule = ShardAt(granule->Shard)->Lender->StandInFor(state);
        return true;
    }

    /// <summary>Whether a slot or a large block starts at an address, whatever its state.</summary>
    public bool IsSlot(void* address, out Granule* granule, out SlotState* state)
    {
        state = null;
        if ((granule = Heap.Map.At(address)) == null)
            return false;
        return (granule->StartsSlot(address, out state) && *state != SlotState.Free)
            || StartsGuest(ref granule, address, out state)
            || (state == null && granule->StartsSlot(address, out state));
    }

    /// <summary>Frees slots of any shards, and takes each lock once. It reorders them.</summary>
    public void PutBack(Slot* first, Slot* end)
    {
        while (first != end)
            end = ShardAt(Heap.Map.At(first->Address)->Shard)->PutBack(first, end);
    }

    [MethodImpl(NoInlining)]
    public void PutBack(Slot slot) => PutBack(&slot, &slot + 1);

    /// <summary>
    /// Of the other shards it asks only the one with the most free bytes in its slabs. Each slot from there means a
    /// remote free, so blocks that come and go quickly are better off in a new slab. Hence one heap's worth in each
    /// period.
    /// </summary>
    [MethodImpl(NoInlining)]
    private Slot* Borrow(Shard* own, in SlotOrder order)
    {
        Resort resort = FirstResort;
        Slot* next = own->Take(order, resort, isForOther: false);
        if (next != order.Top || resort == Resort.NewSlab || BorrowedInPeriod > Budget.InUse)
            return next;

        Shard* richest = null;
        for (Shard* shard = First; shard != null; shard = After(shard))
        {
            if (shard != own && shard->FreeInSlabs > (richest != null ? richest->FreeInSlabs : PurgeRule.Little))
                richest = shard;
        }
        if (richest != null && (next = richest->Take(order, resort, isForOther: true)) != order.Top)
            BorrowedInPeriod += (nuint)(order.Top - next) * order.Class.SlotSize;
        return next;
    }

    [InlineArray(MostShards)]
    private struct Shards
    {
        private Shard _first;
    }
}
