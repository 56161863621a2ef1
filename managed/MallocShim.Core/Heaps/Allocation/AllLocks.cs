using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Slabs;

namespace MallocShim.Core.Heaps.Allocation;

/// <summary>
/// Holds all of an allocator's locks, in their order: the registry's, the gates, the shards', the address space's.
/// Other threads can then only pop and push their bins. Every free run is in a pool, so that the heap can be walked.
/// </summary>
internal readonly unsafe ref struct AllLocks
{
    private readonly Allocator* _held;

    /// <summary>Holds them until it is disposed. The caller must be outside its gate.</summary>
    public AllLocks(ref Allocator allocator, ThreadCache* caller)
    {
        // Enter takes no lock if the process has one thread, or if the caller is forking. Then none is needed.
        ref CacheRegistry caches = ref allocator.Caches;
        if (caches.Lock.Enter().IsTaken)
        {
            _held = (Allocator*)Unsafe.AsPointer(ref allocator);
            caches.ClaimAll(caller);
            HoldShardsAndHeap(ref allocator, forFork: false);
        }
        for (Shard* shard = caches.FirstShard; shard != null; shard = caches.Slabs->After(shard))
            shard->Runs.MergeRecent();
    }

    /// <summary>The caller holds the registry's lock. <see cref="LetGo"/> releases that too.</summary>
    public static void HoldShardsAndHeap(ref Allocator allocator, bool forFork)
    {
        ref CacheRegistry caches = ref allocator.Caches;
        for (Shard* shard = caches.FirstShard; shard != null; shard = caches.Slabs->After(shard))
            shard->Lock.Hold(forFork);
        allocator.Space.Lock.Hold(forFork);
    }

    public static void LetGo(ref Allocator allocator)
    {
        ref CacheRegistry caches = ref allocator.Caches;
        allocator.Space.Lock.LetGo();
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
