using System.Diagnostics.CodeAnalysis;
using System.Numerics;
using MallocShim.Core.Heap;
using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Slabs;

/// <summary>
/// A shard's chunks, and the free runs in them. It splits and merges as a heap does, but in side tables, and takes
/// resident runs first. A chunk that is wholly free goes back to the heap, but for the last one to become so.
/// </summary>
internal unsafe struct RunPool
{
    private const int SmallestChunk = 16;

    // With its margins, it fits the one huge page that the heap then grows by.
    private const int LargestChunk = 126;

    // Runs never merge across chunks, so one for a long run has room for as many like it as are in use, up to this.
    private const int MostRunsPerChunk = 32;

    public RunList Chunks;
    public TableHeap Tables;

    private ChunkSource* _source;
    private Run* _spareChunk;
    private FreeRuns _dirty;
    private FreeRuns _clean;

    /// <summary>The bytes of the runs that are in use.</summary>
    public nuint UsedBytes { get; private set; }

    public readonly nuint DirtyBytes => _dirty.Bytes;

    public readonly nuint FreeCount => _dirty.Count + _clean.Count;

    public void Open(ChunkSource* source)
    {
        _source = source;
        Tables.Open();
    }

    /// <summary>Finds granules for a run, whose table the caller has taken from <see cref="Tables"/>.</summary>
    /// <param name="run">The run.</param>
    /// <param name="granules">Its length.</param>
    /// <param name="alike">How many of its kind are in use.</param>
    /// <param name="hasSmallSlots">Whether it will be dense by nature.</param>
    public bool TryPlace(Run* run, int granules, int alike, bool hasSmallSlots)
    {
        Run* free = _dirty.Find(granules);
        if (free == null && (free = _clean.Find(granules)) == null
            && (free = AddChunk(granules, alike, hasSmallSlots)) == null)
        {
            return false;
        }

        run->Start = free->Start;
        run->Granules = 0;
        run->Kind = RunKind.Slab;
        run->IsStale = false;
        Link(free->Before, run);
        Link(run, free);
        return TryExtend(run, granules);
    }

    /// <summary>Makes a run that is in use longer, if the free run after it allows.</summary>
    public bool TryExtend(Run* run, int extra)
    {
        Run* free = run->After;
        if (!free->IsFree || free->Granules < extra)
            return false;

        ListsOf(free).Remove(free);
        run->Granules += extra;
        UsedBytes += (nuint)extra * Run.GranuleSize;
        free->Start = run->End;
        free->Granules -= extra;
        free->IsStale = false;
        if (free->Granules != 0)
            ListsOf(free).Add(free);
        else
            Drop(free);
        return true;
    }

    /// <summary>Frees a run that is in use, and its table.</summary>
    public void Release(Run* run)
    {
        Invariant.Holds(run->Kind == RunKind.Slab && run->Size <= UsedBytes, "only a run in use is released"u8);
        UsedBytes -= run->Size;
        run = List(run, RunKind.Dirty);

        Run* chunk = run;
        while (chunk->IsFree)
            chunk = chunk->Before;
        if (chunk->Kind != RunKind.Chunk || chunk == _spareChunk || !IsEmpty(chunk))
            return;
        ReleaseSpareChunk();
        _spareChunk = chunk;
    }

    /// <summary>Hands the spare chunk to the heap, and gives the pages of the dirty runs back.</summary>
    /// <param name="staleOnly">Whether to take only runs that have not changed since the last such call.</param>
    /// <param name="keep">It stops when no more than so many dirty bytes are left.</param>
    /// <returns>Whether any pages went back.</returns>
    public bool Trim(bool staleOnly, nuint keep = 0)
    {
        ReleaseSpareChunk();
        bool foundAny = false;
        for (Run* chunk = Chunks.First; chunk != null && DirtyBytes > keep; chunk = Chunks.After(chunk))
        {
            for (Run* run = chunk->After; run != chunk; run = run->After)
            {
                if (run->Kind != RunKind.Dirty)
                    continue;
                if (staleOnly && !run->IsStale)
                {
                    run->IsStale = true;
                    continue;
                }

                byte* start = Bytes.RoundUp(run->Start, Pages.Size);
                byte* end = Bytes.RoundDown(run->End, Pages.Size);
                foundAny |= start < end && _source->Heap->Discard(start, end);
                _dirty.Remove(run);
                run = List(run, RunKind.Clean);
            }
        }
        return foundAny;
    }

    /// <summary>Hands the spare chunk to the heap, unless it has come into use again.</summary>
    public void ReleaseSpareChunk()
    {
        Run* chunk = _spareChunk;
        _spareChunk = null;
        if (chunk == null || !IsEmpty(chunk))
            return;

        while (chunk->After != chunk)
        {
            ListsOf(chunk->After).Remove(chunk->After);
            Drop(chunk->After);
        }
        Chunks.Remove(chunk);
        _source->Release(chunk);
        Tables.Return(chunk);
    }

    private static bool IsEmpty(Run* chunk)
    {
        Run* run = chunk->After;
        while (run->IsFree)
            run = run->After;
        return run == chunk;
    }

    private static void Link(Run* before, Run* after)
    {
        before->After = after;
        after->Before = before;
    }

    /// <summary>Makes a run that is in no list a free one, merged with its neighbours of that kind.</summary>
    private Run* List(Run* run, RunKind kind)
    {
        if (run->Before->Kind == kind)
            run = Absorb(run->Before, run);
        else if (run->After->Kind == kind)
            run = Absorb(run->After, run);
        else
            Tables.KeepOnly(run, run, (nuint)sizeof(Run));
        if (run->After->Kind == kind)
            run = Absorb(run->After, run);

        run->Kind = kind;
        run->IsStale = false;
        ListsOf(run).Add(run);
        return run;
    }

    /// <summary>Takes a free run out of its list, and adds a neighbour's granules to it.</summary>
    private Run* Absorb(Run* free, Run* neighbour)
    {
        Invariant.Holds(free->End == neighbour->Start || neighbour->End == free->Start, "merged runs touch"u8);
        ListsOf(free).Remove(free);
        free->Start = Bytes.Min(free->Start, neighbour->Start);
        free->Granules += neighbour->Granules;
        Drop(neighbour);
        return free;
    }

    private void Drop(Run* run)
    {
        Link(run->Before, run->After);
        Tables.Return(run);
    }

    [UnscopedRef]
    private ref FreeRuns ListsOf(Run* run) => ref run->Kind == RunKind.Dirty ? ref _dirty : ref _clean;

    /// <summary>
    /// Each chunk wastes a granule, and the last is half unused. Chunks that grow as the root of the bytes in use keep
    /// the sum of the two least.
    /// </summary>
    private readonly int GranulesForNextChunk(int needed, int alike)
    {
        nuint used = UsedBytes / Run.GranuleSize;
        int usual = Math.Min(Math.Max(2 << (BitOperations.Log2(used) / 2), SmallestChunk), LargestChunk);
        int forLongRuns = needed > SmallestChunk / 2 ? Math.Min(alike, MostRunsPerChunk) * needed : 0;
        return Math.Max(Math.Max(usual, 2 * needed), forLongRuns);
    }

    /// <returns>The chunk's one free run, or null.</returns>
    private Run* AddChunk(int needed, int alike, bool hasSmallSlots)
    {
        var chunk = (Run*)Tables.Take((nuint)sizeof(Run));
        var run = (Run*)(chunk != null ? Tables.Take((nuint)sizeof(Run)) : null);
        if (run == null || !_source->TryTake(chunk, GranulesForNextChunk(needed, alike), needed, hasSmallSlots))
        {
            if (run != null)
                Tables.Return(run);
            if (chunk != null)
                Tables.Return(chunk);
            return null;
        }

        chunk->Kind = RunKind.Chunk;
        Chunks.Append(chunk);
        run->Start = ChunkSource.FirstGranuleOf(chunk);
        run->Granules = chunk->Granules;
        Link(chunk, run);
        Link(run, chunk);
        return List(run, RunKind.Dirty);
    }
}
