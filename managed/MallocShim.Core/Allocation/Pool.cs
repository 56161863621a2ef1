using MallocShim.Core.Heap;
using MallocShim.Core.Memory;
using MallocShim.Core.Slabs;

namespace MallocShim.Core.Allocation;

/// <summary>A handle to a pool of idle memory. The heap's blocks are the first, and each shard's runs follow.</summary>
internal readonly unsafe struct Pool(Allocator* allocator, Shard* shard)
{
    public bool Exists => allocator != null;

    /// <summary>Null for the heap.</summary>
    public Shard* Shard => shard;

    public Pool Next => NextShard is var next && next != null ? new Pool(allocator, next) : default;

    public ref IdleAccount Account =>
        ref shard != null ? ref shard->Runs.Idle : ref allocator->Heap.Blocks.Space.Idle.Account;

    public nuint SlabBytes => shard != null ? shard->Runs.UsedBytes : 0;

    public nuint FreeInSlabs => shard != null ? shard->FreeInSlabs : 0;

    private Shard* NextShard => shard == null ? allocator->Caches.FirstShard : allocator->Caches.Slabs->After(shard);

    /// <summary>
    /// Purges about so many bytes, or until the work runs out. It takes the pool's lock anew for each piece.
    /// </summary>
    /// <returns>The bytes purged.</returns>
    public nuint Purge(nuint wanted, ref long work)
    {
        nuint purged = 0;
        for (nuint size = 1; size != 0 && purged < wanted && work > 0; work -= (long)size + PurgeRule.SystemCallWork)
        {
            using var held = shard != null ? shard->Lock.Enter() : allocator->Heap.Lock.Enter();
            purged += size = shard != null ? shard->Runs.Purge() : allocator->Heap.Blocks.Purge(wanted - purged);
            if (shard != null && (size == 0 || purged >= wanted))
                shard->Runs.ReleaseSpareChunk();
        }
        Account.NotePurged(purged);
        return purged;
    }
}
