using MallocShim.Core.Slabs;

namespace MallocShim.Core.Allocation;

/// <summary>
/// Holds all of an allocator's locks, in their order: the registry's, the gates, the shards', the heap's. Other threads
/// can then only pop and push their bins.
/// </summary>
internal readonly unsafe ref struct AllLocks
{
    private readonly Allocator* _held;

    /// <summary>Holds them until it is disposed. The caller must be outside its gate.</summary>
    public AllLocks(ref Allocator allocator, ThreadCache* caller)
    {
        // Enter takes no lock if the process has one thread, or if the caller is forking. Then none is needed.
        if (!allocator.Caches.Lock.Enter().IsTaken)
            return;
        _held = (Allocator*)Unsafe.AsPointer(ref allocator);
        allocator.Caches.ClaimAll(caller);
        HoldShardsAndHeap(ref allocator, forFork: false);
    }

    /// <summary>The caller holds the registry's lock. <see cref="LetGo"/> releases that too.</summary>
    public static void HoldShardsAndHeap(ref Allocator allocator, bool forFork)
    {
        ref CacheRegistry caches = ref allocator.Caches;
        for (Shard* shard = caches.FirstShard; shard != null; shard = caches.Slabs->After(shard))
            shard->Lock.Hold(forFork);
        allocator.Heap.Lock.Hold(forFork);
    }

    public static void LetGo(ref Allocator allocator)
    {
        ref CacheRegistry caches = ref allocator.Caches;
        allocator.Heap.Lock.LetGo();
        for (Shard* shard = caches.FirstShard; shard != null; shard = caches.Slabs->After(shard))
            shard->Lock.LetGo();
        caches.Lock.LetGo();
    }

    public void Dispose()
    {
        if (_held == null)
            return;
        _held->Caches.UnclaimAll();
        LetGo(ref *_held);
    }
}
