using System.Diagnostics.CodeAnalysis;
using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Slabs;

/// <summary>
/// Every cache, and which thread has it. A cache without a thread is an orphan: the next new thread adopts it whole,
/// and until then others may take its slabs. Whoever holds the lock is the one visitor to the caches' gates.
/// </summary>
/// <remarks>The order is this lock, a gate, the heap's lock. Inside a gate, this lock may only be tried.</remarks>
internal unsafe struct CacheRegistry
{
    public FutexLock Lock;

    private SideMemory _memory;
    private SideList<Entry> _entries;

    // A bit for each class of which an orphan may have a slab to give.
    private ulong _abandonedClasses;

    public readonly Entry* First => _entries.Items;

    public readonly Entry* End => _entries.End;

    public readonly nuint SideTableBytes => _memory.Size;

    /// <summary>Gives a thread a cache, or null if memory has run out.</summary>
    /// <param name="thread">
    /// An address that no other living thread has, such as that of its thread-local storage.
    /// </param>
    /// <param name="pool">For a new cache.</param>
    public ThreadCache* Adopt(void* thread, SlabPool* pool)
    {
        using var held = Lock.Enter();

        // A thread that first allocates while it is ending is never told of its end. Its address shows that it is gone.
        Entry* entry = Find(thread);
        if (entry == null)
            entry = Find(null);
        if (entry == null)
            entry = Create(pool);
        if (entry == null)
            return null;

        entry->Thread = thread;
        return entry->Cache;
    }

    /// <summary>Makes an orphan of the calling thread's cache.</summary>
    public void Abandon(void* thread, ThreadCache* cache)
    {
        cache->Flush();
        using var held = Lock.Enter();
        Entry* entry = Find(thread);
        entry->Thread = null;
        Collect(entry);
    }

    /// <summary>In a forked child, with the caches held still: only the caller's thread has come along.</summary>
    public void AbandonAllBut(ThreadCache* survivor)
    {
        for (Entry* entry = First; entry < End; entry++)
        {
            if (entry->Thread != null && entry->Cache != survivor)
            {
                entry->Cache->Forget();
                entry->Thread = null;
                _abandonedClasses = ~0UL;
            }
        }
    }

    /// <summary>
    /// Moves a slab that has slots to give from an orphan to the cache whose gate the caller is in; or null.
    /// </summary>
    public Slab* TakeAbandonedSlab(SizeClass sizeClass, ThreadCache* taker)
    {
        ulong bit = 1UL << (int)sizeClass.Index;
        if ((_abandonedClasses & bit) == 0 || !Lock.TryAcquire())
            return null;

        Slab* slab = null;
        for (Entry* entry = First; entry < End && slab == null; entry++)
            slab = entry->Thread == null ? entry->Cache->Stock.Surrender(sizeClass) : null;
        if (slab != null)
            SlabMap.Assign(slab, taker);
        else
            _abandonedClasses &= ~bit;
        Lock.Release();
        return slab;
    }

    /// <summary>Collects the post of a cache that neglects it, unless that would mean waiting.</summary>
    public void CollectFor(ThreadCache* cache)
    {
        if (!Lock.TryAcquire())
            return;

        Entry* entry = First;
        while (entry->Cache != cache)
            entry++;
        Claim(entry, entry + 1, caller: null);
        if (!cache->Gate.OwnerIsInside)
            Collect(entry);
        cache->Gate.Unclaim();
        Lock.Release();
    }

    /// <summary>Collects the post and the empty slabs of every cache whose owner is not using them right now.</summary>
    public void CollectWithoutWaiting(ThreadCache* caller)
    {
        if (!Lock.TryAcquire())
            return;

        Claim(First, End, caller);
        for (Entry* entry = First; entry < End; entry++)
        {
            if (!entry->Cache->Gate.OwnerIsInside)
                Collect(entry);
            entry->Cache->Gate.Unclaim();
        }
        Lock.Release();
    }

    /// <summary>Holds every stock still, with its post collected, until the result is disposed.</summary>
    [UnscopedRef]
    public Visit VisitAll(ThreadCache* caller)
    {
        if (caller != null)
            caller->Flush();
        FutexLock.Scope held = Lock.Enter();
        HoldStill(caller, except: null);

        // Twice, because post for a slab that has changed owner is sent on.
        for (int pass = 0; pass < 2; pass++)
        {
            for (Entry* entry = First; entry < End; entry++)
                Collect(entry);
        }
        return new Visit(ref this, held);
    }

    /// <summary>For the holder of the lock: keeps the owners out of their stocks until <see cref="LetGo"/>.</summary>
    public void HoldStill(ThreadCache* caller, ThreadCache* except)
    {
        Claim(First, End, caller);
        for (Entry* entry = First; entry < End; entry++)
        {
            entry->Cache->Gate.AwaitOwner();
            if (entry->Cache == except)
                except->Gate.Unclaim();
        }
    }

    public readonly void LetGo(ThreadCache* except)
    {
        for (Entry* entry = First; entry < End; entry++)
        {
            if (entry->Cache != except)
                entry->Cache->Gate.Unclaim();
        }
    }

    public void Dispose() => _memory.Dispose();

    /// <summary>For an owner that its gate has turned away.</summary>
    [MethodImpl(NoInlining)]
    public void AwaitVisitor()
    {
        using var held = Lock.Enter();
    }

    private static void Claim(Entry* first, Entry* end, ThreadCache* caller)
    {
        bool othersRun = false;
        for (Entry* entry = first; entry < end; entry++)
        {
            entry->Cache->Gate.Claim();
            othersRun |= entry->Thread != null && entry->Cache != caller;
        }
        if (othersRun)
            Kernel.FenceEveryThread();
    }

    private void Collect(Entry* entry)
    {
        entry->Cache->Stock.CollectPost();
        entry->Cache->Stock.DissolveSpares();
        if (entry->Thread == null)
            _abandonedClasses = ~0UL;
    }

    private readonly Entry* Find(void* thread)
    {
        for (Entry* entry = First; entry < End; entry++)
        {
            if (entry->Thread == thread)
                return entry;
        }
        return null;
    }

    private Entry* Create(SlabPool* pool)
    {
        ThreadCache* cache = _entries.MakeRoom(ref _memory)
            ? (ThreadCache*)_memory.Take((nuint)sizeof(ThreadCache))
            : null;
        if (cache == null)
            return null;

        SizeClass.Prepare();
        cache->Open(pool);
        Entry* entry = _entries.Append();
        entry->Cache = cache;
        return entry;
    }

    public struct Entry
    {
        public ThreadCache* Cache;

        /// <summary>Null for an orphan.</summary>
        public void* Thread;
    }

    public readonly ref struct Visit(ref CacheRegistry registry, FutexLock.Scope held)
    {
        private readonly ref CacheRegistry _registry = ref registry;
        private readonly FutexLock.Scope _held = held;

        public void Dispose()
        {
            _registry.LetGo(except: null);
            _held.Dispose();
        }
    }
}
