using MallocShim.Core.Base.Memory;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Slabs;

namespace MallocShim.Core.Heaps.Allocation;

/// <summary>How much a sweep takes. Each level includes the ones before it.</summary>
internal enum SweepDepth
{
    None,

    /// <summary>The caches that have not been used since the last sweep.</summary>
    IdleCaches,

    /// <summary>The free pages inside slabs.</summary>
    Slabs,

    /// <summary>Every cache, the runs that the shards keep, and their free tables.</summary>
    Periodic,

    /// <summary>The same, and the purge that follows takes pages of any age.</summary>
    All,
}

/// <summary>
/// A pass that brings free memory into the page record: it drains the threads' caches, and then releases the free pages
/// inside slabs. It stops when its work runs out, and goes on in a later call.
/// </summary>
internal unsafe struct Sweep
{
    private SweepDepth _depth;
    private SweepDepth _nextDepth;
    private nuint _nextCache;
    private Shard* _shard;

    // Slabs come back into the queue while a sweep goes on, so it looks at no more than the shard has.
    private nuint _slabsSwept;

    public readonly bool HasWork => _depth != SweepDepth.None || _nextDepth != SweepDepth.None;

    public void Ask(SweepDepth depth) => _nextDepth = depth > _nextDepth ? depth : _nextDepth;

    /// <summary>Goes on with a sweep that <see cref="HasWork"/>, until it ends or the work runs out.</summary>
    /// <param name="caches">The caller holds their lock.</param>
    /// <param name="caller">The caller's cache, if any.</param>
    /// <param name="keptForTables">The idle bytes that each shard's tables may keep.</param>
    /// <param name="work">What may still be done in this call.</param>
    /// <returns>The depth of the sweep that has ended, if one has.</returns>
    public SweepDepth Continue(ref CacheRegistry caches, ThreadCache* caller, nuint keptForTables, ref long work)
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
            if (TakeStep(keptForTables, ref work))
                continue;
            _shard = caches.Slabs->After(_shard);
            _slabsSwept = 0;
        }

        (SweepDepth ended, _depth) = _shard == null ? (_depth, SweepDepth.None) : (SweepDepth.None, _depth);
        return ended;
    }

    /// <summary>Sweeps one slab of the shard, or else goes on with the rest of it.</summary>
    /// <returns>False if the shard is done.</returns>
    private bool TakeStep(nuint keptForTables, ref long work)
    {
        using var held = _shard->Lock.Enter();
        work -= 2 * PurgeRule.LookWork;
        if (_depth >= SweepDepth.Slabs && _slabsSwept++ < _shard->Counts.Slabs && _shard->SweepSlab())
            return true;
        if (_depth < SweepDepth.Periodic)
            return false;

        _shard->Runs.GiveUpAll(ref work);
        _shard->Tables.Purge(keptForTables, ref work);
        return work <= 0;
    }
}
