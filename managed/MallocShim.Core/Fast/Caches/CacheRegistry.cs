using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Fast.Slabs;

namespace MallocShim.Core.Fast.Caches;

/// <summary>
/// The thread caches of one heap, indexed by thread number, and the slabs that they share. Only the holder of
/// <see cref="Lock"/> may claim the caches' gates. A cache lives as long as its heap.
/// </summary>
/// <remarks>
/// Lock order: this lock, then a gate, then a shard's lock. A thread that is inside a gate may only try this lock.
/// </remarks>
internal unsafe struct CacheRegistry
{
    public FutexLock Lock;

    /// <summary>Zeroed memory to hold <see cref="Slabs"/>. If it is left null, a mapping is made.</summary>
    public ShardSet* PlaceForSlabs;

    // Readers take no lock, and read the length first. An outgrown table is never freed, so their copy stays valid.
    private nuint _length;
    private nint _table;

    private nint _slabs;
    private AddressSpace* _space;
    private bool _growsExactly;
    private SideMemory _memory;
    private SideList<nint> _caches;

    // The most slots that threads can have had in hand when a fork left them behind.
    private nuint _mostOrphanedSlots;

    /// <summary>Null until there is a cache.</summary>
    public ShardSet* Slabs => (ShardSet*)Volatile.Read(ref _slabs);

    /// <summary>Null until there is a cache.</summary>
    public Shard* FirstShard => Slabs != null ? Slabs->First : null;

    public readonly ThreadCache** First => (ThreadCache**)_caches.Items;

    public readonly ThreadCache** End => (ThreadCache**)_caches.End;

    public readonly nuint Count => _caches.Count;

    public readonly nuint SideTableBytes => _memory.Size;

    /// <summary>Says where the slabs will get their memory.</summary>
    public void Open(AddressSpace* space, bool growsExactly)
    {
        _space = space;
        _growsExactly = growsExactly;
    }

    /// <summary>
    /// Makes <see cref="Slabs"/>, unless they exist or memory has run out. The caller holds the lock.
    /// </summary>
    public bool TryOpenSlabs()
    {
        if (PlaceForSlabs == null)
            PlaceForSlabs = (ShardSet*)Pages.Map((nuint)sizeof(ShardSet));
        if (Slabs == null && PlaceForSlabs != null)
            Volatile.Write(ref _slabs, (nint)PlaceForSlabs->Open(_space, _growsExactly));
        return Slabs != null;
    }

    /// <summary>A thread's cache, or null. No thread has the number 0.</summary>
    public ThreadCache* Find(nuint thread) =>
        thread - 1 < Volatile.Read(ref _length) ? ((ThreadCache**)Volatile.Read(ref _table))[thread - 1] : null;

    /// <summary>
    /// As <see cref="Find"/>, but creates a missing cache. Null for the number 0, or if memory has run out.
    /// </summary>
    public ThreadCache* FindOrCreate(nuint thread)
    {
        ThreadCache* cache = Find(thread);
        if (cache != null || thread == 0)
            return cache;

        using var held = Lock.Enter();
        if (!TryOpenSlabs() || !GrowTableFor(thread) || !_caches.MakeRoom(ref _memory))
            return null;
        cache = (ThreadCache*)_memory.Take((nuint)sizeof(ThreadCache));
        if (cache == null)
            return null;

        cache->Open(Slabs, (FutexLock*)Unsafe.AsPointer(ref Lock));
        *_caches.Append() = (nint)cache;
        return ((ThreadCache**)_table)[thread - 1] = cache;
    }

    /// <summary>
    /// How many slots may be cached and yet in no bin, while the bins are closed. Each other owner may be in the middle
    /// of one pop or push.
    /// </summary>
    public readonly nuint MostSlotsInHand(ThreadCache* caller) =>
        Count - (caller != null ? 1u : 0u) + _mostOrphanedSlots;

    /// <summary>For the child of a fork among threads, in which the other owners never finish their calls.</summary>
    public void NoteOwnersGone() => _mostOrphanedSlots += Count;

    /// <summary>
    /// Waits until every other owner has left its gate, and keeps them out. The caller holds the lock.
    /// </summary>
    public readonly void ClaimAll(ThreadCache* caller)
    {
        Lock.AssertHeld("the caller holds the registry's lock"u8);

        // A gate that is still claimed from an earlier call has had its fence, and its owner has not been in since.
        bool isAnyNew = false;
        for (ThreadCache** cache = First; cache < End; cache++)
        {
            if (*cache == caller || (*cache)->Gate.IsClaimed)
                continue;
            (*cache)->Gate.Claim();
            isAnyNew = true;
        }
        if (!isAnyNew)
            return;

        FenceOwners(caller);
        for (ThreadCache** cache = First; cache < End; cache++)
            (*cache)->Gate.AwaitOwner();
    }

    public readonly void UnclaimAll()
    {
        for (ThreadCache** cache = First; cache < End; cache++)
            (*cache)->Gate.Unclaim();
    }

    /// <summary>
    /// Makes what the caller has written so far visible to every other owner, and theirs to the caller.
    /// </summary>
    public readonly void FenceOwners(ThreadCache* caller)
    {
        if (Count > (caller != null ? 1u : 0u) && !Threads.IsSingle)
            Kernel.FenceEveryThread();
    }

    /// <summary>
    /// Drains a range of caches, but skips any whose owner is inside its gate. The caller holds the lock.
    /// </summary>
    /// <param name="first">The first cache of the range.</param>
    /// <param name="end">The end of the range.</param>
    /// <param name="caller">The caller's own cache, if any.</param>
    /// <param name="idleOnly">Whether to skip the caches that have been used since the last such call.</param>
    /// <returns>Whether any cache had slots to drain.</returns>
    public readonly bool Drain(ThreadCache** first, ThreadCache** end, ThreadCache* caller, bool idleOnly)
    {
        Lock.AssertHeld("the caller holds the registry's lock"u8);
        bool isAnyClaimed = false;
        for (ThreadCache** cache = first; cache < end; cache++)
        {
            if (idleOnly && (*cache)->IsActive)
                (*cache)->IsActive = false;
            else if ((*cache)->HasSlots)
                (*cache)->Gate.Claim();
            isAnyClaimed |= (*cache)->Gate.IsClaimed;
        }
        if (!isAnyClaimed)
            return false;

        FenceOwners(caller);
        for (ThreadCache** cache = first; cache < end; cache++)
        {
            if ((*cache)->Gate.IsClaimed && *cache != caller && (*cache)->Gate.OwnerIsInside)
                (*cache)->Gate.Unclaim();
            else if ((*cache)->Gate.IsClaimed)
                (*cache)->CloseBins();
        }

        FenceOwners(caller);
        for (ThreadCache** cache = first; cache < end; cache++)
        {
            if ((*cache)->Gate.IsClaimed)
                (*cache)->Drain();
            (*cache)->Gate.Unclaim();
        }
        return true;
    }

    /// <summary>For the claimant of every gate, when the heap has given up its blocks.</summary>
    public void ForgetSlabs()
    {
        Lock.AssertHeld("the caller holds the registry's lock"u8);
        if (Slabs == null)
            return;
        Slabs->Close();
        Slabs->Open(_space, _growsExactly);
        for (ThreadCache** cache = First; cache < End; cache++)
            (*cache)->Restart(wantsNewShard: false);
    }

    public void Dispose()
    {
        _memory.Dispose();
        if (Slabs == null)
            return;
        Slabs->Close();
        Pages.Unmap(Slabs, (nuint)sizeof(ShardSet));
    }

    private bool GrowTableFor(nuint thread)
    {
        Lock.AssertHeld("the caller holds the registry's lock"u8);
        if (thread <= _length)
            return true;

        nuint length = Math.Max(8, 2 * thread);
        void* table = _memory.Take(length * (nuint)sizeof(nint));
        if (table == null)
            return false;
        Bytes.Copy((void*)_table, table, _length * (nuint)sizeof(nint));
        Volatile.Write(ref _table, (nint)table);
        Volatile.Write(ref _length, length);
        return true;
    }
}
