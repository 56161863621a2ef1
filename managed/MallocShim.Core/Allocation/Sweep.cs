using MallocShim.Core.Heap;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Slabs;

namespace MallocShim.Core.Allocation;

/// <summary>How much a sweep takes. Each level includes the ones before it.</summary>
internal enum SweepDepth
{
    None,

    /// <summary>The caches that have not been used since the last sweep.</summary>
    IdleCaches,

    /// <summary>The free pages of the slabs that have not been used since the last sweep.</summary>
    IdleSlabs,

    /// <summary>Every cache, and the shards' free tables.</summary>
    Periodic,

    /// <summary>Everything, however young.</summary>
    All,
}

/// <summary>
/// A pass over the free memory that no account counts: first the threads' caches, and then the free pages inside slabs.
/// It stops when its work runs out, and goes on in a later call.
/// </summary>
internal unsafe struct Sweep
{
    /// <summary>The bytes that the latest sweep has purged.</summary>
    public nuint Purged;

    private SweepDepth _depth;
    private SweepDepth _nextDepth;
    private nuint _nextCache;
    private Shard* _shard;
    private nuint _chunksSwept;

    public readonly bool HasWork => _depth != SweepDepth.None || _nextDepth != SweepDepth.None;

    public void Ask(SweepDepth depth) => _nextDepth = depth > _nextDepth ? depth : _nextDepth;

    /// <summary>Goes on with a sweep that <see cref="HasWork"/>, until it ends or the work runs out.</summary>
    /// <param name="caches">The caller holds their lock.</param>
    /// <param name="caller">The caller's cache, if any.</param>
    /// <param name="takesSlabs">Whether the slabs hold enough free memory to be worth a visit.</param>
    /// <param name="work">What may still be done in this call.</param>
    /// <returns>The depth of the sweep that has ended, if one has.</returns>
    public SweepDepth Continue(ref CacheRegistry caches, ThreadCache* caller, bool takesSlabs, ref long work)
    {
        if (_depth == SweepDepth.None)
            this = new Sweep { _depth = _nextDepth, _shard = caches.FirstShard };

        for (; _nextCache < caches.Count && work > 0; _nextCache += PurgeRule.CachesPerDrain)
        {
            ThreadCache** end = caches.First + Math.Min(_nextCache + PurgeRule.CachesPerDrain, caches.Count);
            bool hasDrained =
                caches.Drain(caches.First + _nextCache, end, caller, idleOnly: _depth < SweepDepth.Periodic);
            work -= hasDrained ? PurgeRule.DrainWork : PurgeRule.CachesPerDrain * PurgeRule.EmptyCacheWork;
        }
        while (_shard != null && work > 0)
        {
            if (TakeStep(caches.Slabs->Chunks.Heap, takesSlabs, ref work))
                continue;
            _shard = caches.Slabs->After(_shard);
            _chunksSwept = 0;
        }

        (SweepDepth ended, _depth) = _shard == null ? (_depth, SweepDepth.None) : (SweepDepth.None, _depth);
        return ended;
    }

    /// <summary>Sweeps one chunk of the shard, or else purges one piece of its tables.</summary>
    /// <returns>False if there was neither.</returns>
    private bool TakeStep(SharedHeap* heap, bool takesSlabs, ref long work)
    {
        using var held = _shard->Lock.Enter();
        ref RunPool runs = ref _shard->Runs;
        if (takesSlabs && _depth > SweepDepth.IdleCaches && _chunksSwept++ < runs.ChunkCount)
        {
            for (Run* run = runs.Chunks.First->Right; run->Kind != RunKind.Chunk; run = run->Right)
            {
                bool isDue = !run->IsFree && (run->IsUnusedSinceSweep || _depth == SweepDepth.All)
                    && ((Slab*)run)->FreeCount != 0;
                work -= PurgeRule.LookWork + (isDue ? ((Slab*)run)->Purge(heap, ref _shard->Counts, ref Purged) : 0);

                // A run that was never used is resident all the same if it lies in a huge page.
                if (run->Kind == RunKind.Fresh && !run->IsUnusedSinceSweep && _depth == SweepDepth.All)
                    work -= heap->Discard(PageRange.Inside(run->Start, run->End)) ? PurgeRule.SystemCallWork : 0;
                run->IsUnusedSinceSweep |= !run->IsFree || _depth == SweepDepth.All;
            }
            runs.Chunks.Rotate();
            return true;
        }

        nuint kept = _depth == SweepDepth.All ? 0 : Math.Max(PurgeRule.ReviewStep, heap->TrimThreshold);
        nuint size = _depth >= SweepDepth.Periodic && runs.Tables.IdleBytes > kept ? runs.Tables.Purge() : 0;
        work -= (long)size + PurgeRule.LookWork;
        return size != 0;
    }
}
