using System.Diagnostics.CodeAnalysis;
using System.Runtime.InteropServices;
using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Slabs;

/// <summary>
/// One thread's part of the fast policy. The bins and outboxes are the thread's alone; the stock lies behind a
/// <see cref="Gate"/>; the inbox is open to all. A cache outlives its thread, and is never freed.
/// </summary>
/// <remarks>A free that returns false has changed nothing: the slot was the last one freed.</remarks>
[StructLayout(LayoutKind.Sequential)]
internal unsafe struct ThreadCache
{
    private const int OutboxCount = 64;
    private const int MostInABin = 4096;
    private const nuint BinSize = 256 * Bytes.KiB;
    private const int LongRunOfFrees = 128;

    // Past this backlog the owner is taken to be idle, and a sender collects the post for it.
    private const long NeglectedPost = 4 * (long)Bytes.MiB;

    private PerClass<Bin> _bins;
    public Gate Gate;
    public SlabPool* Pool;
    public Stock Stock;

    // A weighted count of frees that took the long way since the class's last refill.
    private PerClass<int> _overflows;

    // Other threads write the inbox, so it keeps its distance from what the owner writes.
    private Padding _before;
    public Inbox Inbox;
    private Padding _after;

    private Outboxes _outboxes;

    private ThreadCache* Self => (ThreadCache*)Unsafe.AsPointer(ref this);

    /// <summary>Readies a zeroed cache.</summary>
    public void Open(SlabPool* pool)
    {
        Pool = pool;
        Stock.Open(Self);
    }

    /// <summary>Posts one slot to its owner, as a batch of its own.</summary>
    public static void SendAlone(Slot* slot, Granule* granule)
    {
        slot->Next = null;
        granule->Owner->Inbox.Post(granule->Class, new Chain(slot, 1));
    }

    /// <summary>
    /// The bins come first in a cache. Saying so spares the fast paths the compiler's checks for null.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static ref Bin BinOf(ThreadCache* cache, SizeClass sizeClass) => ref ((Bin*)cache)[sizeClass.Index];

    [UnscopedRef, MethodImpl(AggressiveInlining)]
    public ref Bin BinOf(SizeClass sizeClass) => ref _bins.At(sizeClass);

    /// <summary>Gives a slot, or null if memory has run out.</summary>
    [MethodImpl(AggressiveInlining)]
    public void* Allocate(SizeClass sizeClass)
    {
        ref Bin bin = ref BinOf(sizeClass);
        return bin.First != null || Refill(sizeClass) ? bin.Pop() : null;
    }

    /// <summary>Frees a slot of any cache.</summary>
    public bool TryFree(Slot* slot, Granule* granule)
    {
        if (WasJustFreed(slot, granule))
            return false;

        ref Bin bin = ref BinOf(granule->Class);
        if (granule->Owner != Self)
            SendHome(slot, granule);
        else if (bin.HasRoom)
            bin.Push(slot);
        else
            Overflow(slot, granule);
        return true;
    }

    /// <summary>
    /// The common case of a full bin: the slot goes to its slab, which stays in the list that it is in. It refuses a
    /// slab's last slot, and every 64th so that <see cref="Overflow"/> notices a long run.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public bool TryPutInOpenSlab(Slot* slot, Slab* slab)
    {
        if (!Gate.TryEnter())
            return false;

        if (slab->Free == null || slab->Free == slot || (slab->Out & 63) == 1)
        {
            Gate.Exit();
            return false;
        }

        slab->Put(slot);
        Gate.Exit();
        return true;
    }

    /// <summary>
    /// The common cases of another cache's slot: it stays here for reuse, or joins a batch that has room. Slots smaller
    /// than a cache line always go home, or two threads would end up writing to one line.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public bool TryTakeForeign(Slot* slot, Granule* granule)
    {
        ref Bin bin = ref BinOf(Self, granule->Class);
        ref Outbox outbox = ref OutboxFor(granule->Owner, granule->Class);
        if (bin.First == slot || outbox.First == slot)
            return false;

        if (bin.HasRoom && granule->Class.FillsCacheLine)
            bin.Push(slot);
        else if (outbox.Accepts(granule->Owner, granule->Class))
            outbox.Add(slot);
        else
            return false;
        return true;
    }

    /// <summary>Whether a slot lies where this thread's last free of its class would have left it.</summary>
    [MethodImpl(AggressiveInlining)]
    public bool WasJustFreed(Slot* slot, Granule* granule) =>
        BinOf(Self, granule->Class).First == slot
        || (granule->Owner == Self
            ? granule->Slab->Free == slot || granule->Slab->Out == 0
            : OutboxFor(granule->Owner, granule->Class).First == slot);

    /// <summary>Empties the bins and the outboxes. For the cache's own thread, outside the gate.</summary>
    public void Flush()
    {
        for (int index = 0; index < OutboxCount; index++)
            OutboxAt(index).Send();

        Enter();
        for (nuint index = 0; index < SizeClass.Count; index++)
            Stock.PutAll(BinOf(new SizeClass(index)).Exchange(default));
        Gate.Exit();
    }

    /// <summary>
    /// Gives up the bins and outboxes of a thread that <c>fork</c> left behind, perhaps half-way through one.
    /// </summary>
    public void Forget()
    {
        for (int index = 0; index < OutboxCount; index++)
            OutboxAt(index).Forget();
        for (nuint index = 0; index < SizeClass.Count; index++)
            BinOf(new SizeClass(index)).Exchange(default);
        Gate.Exit();
    }

    /// <summary>
    /// Adds the free slots that the cache holds. Bins and outboxes may be changing, so they are estimates.
    /// </summary>
    public void CountFree(ref SlotCount free)
    {
        for (nuint index = 0; index < SizeClass.Count; index++)
        {
            var sizeClass = new SizeClass(index);
            free.Add(sizeClass, Stock.ShelfOf(sizeClass).CountFree() + Math.Max(BinOf(sizeClass).Count, 0));
        }
        for (int index = 0; index < OutboxCount; index++)
            free.Add(OutboxAt(index).Class, OutboxAt(index).Count);
    }

    [MethodImpl(NoInlining)]
    public bool Refill(SizeClass sizeClass)
    {
        // Before the bin is loaded, because tidying empties it.
        Pool->TidyIfDue(Self);
        if (Load(sizeClass))
            return true;
        Pool->Tidy(Self);
        return Load(sizeClass);
    }

    private bool Load(SizeClass sizeClass)
    {
        Enter();
        Chain chain = Stock.TakeSlots(sizeClass);
        nint capacity = Stock.ShelfOf(sizeClass).Capacity;
        Gate.Exit();

        // A bin may hold a share of its class, so that what it keeps from other uses stays in proportion.
        ref Bin bin = ref BinOf(sizeClass);
        bin.Limit = (int)Math.Min((nint)(BinSize / sizeClass.BlockSize) + (capacity / 8), MostInABin);
        bin.Exchange(chain);
        _overflows.At(sizeClass) = 0;
        return !chain.IsEmpty;
    }

    private void Overflow(Slot* slot, Granule* granule)
    {
        Enter();

        // A long run of frees: the program is letting go. Close the bin until the next refill, or each slot in it
        // might keep a whole slab from the heap.
        ref Bin bin = ref BinOf(granule->Class);
        ref int overflows = ref _overflows.At(granule->Class);
        overflows += granule->Slab->Out == 1 ? 16 : 1;
        if (overflows > LongRunOfFrees)
        {
            bin.Limit = 0;
            Stock.PutAll(bin.Exchange(default));
        }

        Stock.Put(granule->Slab, slot);
        Gate.Exit();
    }

    /// <summary>
    /// A full batch leaves only when the next slot comes, so that the last one freed is always in sight.
    /// </summary>
    private void SendHome(Slot* slot, Granule* granule)
    {
        ThreadCache* owner = granule->Owner;
        ref Outbox outbox = ref OutboxFor(owner, granule->Class);
        if (!outbox.Accepts(owner, granule->Class))
        {
            ThreadCache* recipient = outbox.Recipient;
            outbox.Send();
            if (recipient != null && recipient->Inbox.Bytes > NeglectedPost)
                Pool->Caches.CollectFor(recipient);
            outbox.Address(owner, granule->Class);
        }
        outbox.Add(slot);
    }

    [MethodImpl(AggressiveInlining)]
    private void Enter()
    {
        while (!Gate.TryEnter())
            Pool->Caches.AwaitVisitor();
    }

    // The classes of one owner never collide, and each owner starts at a place of its own.
    [UnscopedRef, MethodImpl(AggressiveInlining)]
    private ref Outbox OutboxFor(ThreadCache* owner, SizeClass sizeClass) =>
        ref OutboxAt((int)((((nuint)owner / Bytes.CacheLine) + sizeClass.Index) % OutboxCount));

    [UnscopedRef, MethodImpl(AggressiveInlining)]
    private ref Outbox OutboxAt(int index) => ref Unsafe.Add(ref _outboxes[0], (nuint)(uint)index);

    [InlineArray(OutboxCount)]
    private struct Outboxes
    {
        private Outbox _first;
    }

    [InlineArray((int)Bytes.CacheLine)]
    private struct Padding
    {
        private byte _first;
    }
}

/// <summary>A number of slots of any classes, and their bytes.</summary>
internal struct SlotCount
{
    public nuint Slots;
    public nuint Bytes;

    public void Add(SizeClass sizeClass, nint count)
    {
        Slots += (nuint)count;
        Bytes += (nuint)count * sizeClass.BlockSize;
    }
}
