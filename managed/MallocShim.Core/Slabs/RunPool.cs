using System.Numerics;
using MallocShim.Core.Heap;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Slabs;

/// <summary>
/// A shard's chunks, and the free runs in them. Runs are split and merged like a heap's blocks, but their records are
/// in side tables, and dirty runs are used first. A chunk that becomes wholly free is kept as the spare, and the
/// previous spare goes back to the heap.
/// </summary>
internal unsafe struct RunPool
{
    private const int SmallestChunk = 16;

    // In granules. With its margins, a chunk of this size fits the one huge page that the heap grows by.
    private const int LargestChunk = 126;

    // Runs never merge across chunks. So a chunk for a long run gets room for as many such runs as are already in use,
    // up to this many granules.
    private const int LargestChunkForLongRuns = 512;

    public ChunkSource* Source;
    public Ring<Run> Chunks;
    public TableHeap Tables;

    /// <summary>Counts the dirty runs.</summary>
    public IdleAccount Idle;

    private Run* _spareChunk;
    private nuint _runBytes;

    // These two are indexed by RunKind, so their order matters.
    private FreeRuns _dirty;
    private FreeRuns _fresh;

    /// <summary>The bytes of the runs that are in use.</summary>
    public nuint UsedBytes { get; private set; }

    public nuint ChunkCount { get; private set; }

    /// <summary>The bytes of the fresh runs.</summary>
    public readonly nuint FreshBytes => _runBytes - UsedBytes - Idle.Bytes;

    public readonly nuint FreeCount => _dirty.Count + _fresh.Count;

    /// <summary>Finds granules for a run. The caller has taken the run's record from <see cref="Tables"/>.</summary>
    /// <param name="run">The run.</param>
    /// <param name="granules">Its length.</param>
    /// <param name="alike">How many slabs of its size class are in use.</param>
    /// <param name="hasSmallSlots">
    /// Whether its slots are at most a page, so that the program will touch every page.
    /// </param>
    /// <param name="isFresh">Whether its whole pages were never used, or were purged.</param>
    public bool TryPlace(Run* run, int granules, int alike, bool hasSmallSlots, out bool isFresh)
    {
        Run* free = _dirty.Find(granules);
        if (free == null && (free = _fresh.Find(granules)) == null)
            free = AddChunk(granules, alike, hasSmallSlots);
        isFresh = free != null && free->Kind == RunKind.Fresh;
        if (free == null)
            return false;

        *run = new Run { Start = free->Start, Chunk = free->Chunk, Kind = RunKind.Slab };
        run->Chunk->SlabCount++;
        Link(free->Left, run);
        Link(run, free);
        return TryExtend(run, granules);
    }

    /// <summary>Makes a run that is in use longer, if the free run after it allows.</summary>
    public bool TryExtend(Run* run, int extra)
    {
        Run* free = run->Right;
        if (!free->IsFree || free->Granules < extra)
            return false;

        ListsOf(free)->Remove(free);
        run->Granules += extra;
        nuint size = (nuint)extra * Run.GranuleSize;
        UsedBytes += size;
        Idle.Bytes -= free->Kind == RunKind.Dirty ? size : 0;
        Idle.NoteTaken(free->Kind == RunKind.Dirty ? 0 : size);
        free->Start = run->End;
        free->Granules -= extra;
        if (free->Granules != 0)
            ListsOf(free)->Add(free);
        else
            Unlink(free);
        return true;
    }

    /// <summary>Frees a run that is in use, and its table.</summary>
    public void Release(Run* run)
    {
        Invariant.Holds(run->Kind == RunKind.Slab && run->Size <= UsedBytes, "only a run in use is released"u8);
        UsedBytes -= run->Size;
        Idle.Bytes += run->Size;
        Run* chunk = AddFree(run, RunKind.Dirty)->Chunk;
        if (--chunk->SlabCount != 0 || chunk == _spareChunk)
            return;
        ReleaseSpareChunk();
        _spareChunk = chunk;
    }

    /// <summary>
    /// Purges the longest dirty run, because that splits the fewest huge pages, and best fit would use it last.
    /// </summary>
    /// <returns>Its size; 0 if there is none.</returns>
    public nuint Purge()
    {
        Run* run = _dirty.Longest;
        if (run == null)
            return 0;

        // A page that is larger than a granule is purged with the last of its granules.
        var pages = PageRange.Around(run->Start, run->End);
        nuint size = run->Size;
        Idle.Bytes -= size;
        _dirty.Remove(run);
        run = AddFree(run, RunKind.Fresh);
        Source->Heap->Discard(pages.Within(PageRange.Inside(run->Start, run->End)));
        return size;
    }

    /// <summary>Hands the spare chunk to the heap, unless it has come into use again.</summary>
    public void ReleaseSpareChunk()
    {
        Run* chunk = _spareChunk;
        _spareChunk = null;
        if (chunk == null || chunk->SlabCount != 0)
            return;

        nuint idle = 0;
        while (chunk->Right != chunk)
        {
            idle += chunk->Right->Kind == RunKind.Dirty ? chunk->Right->Size : 0;
            ListsOf(chunk->Right)->Remove(chunk->Right);
            Unlink(chunk->Right);
        }
        Chunks.Remove(chunk);
        ChunkCount--;
        _runBytes -= chunk->Size;
        Idle.Bytes -= idle;
        Idle.NoteTaken(0);

        // The heap tracks a freed block as wholly dirty or wholly fresh, so a chunk that is mostly fresh is purged.
        Source->Release(chunk, purge: PurgeRule.IsMostlyFresh(idle, chunk->Size) && Source->Heap->TrimThreshold == 0);
        Tables.Return(chunk);
    }

    private static void Link(Run* left, Run* right)
    {
        left->Right = right;
        right->Left = left;
    }

    /// <summary>
    /// Makes an unlisted run free, merges it with its neighbours of the same kind, and lists the result.
    /// </summary>
    private Run* AddFree(Run* run, RunKind kind)
    {
        if (run->Left->Kind == kind || run->Right->Kind == kind)
            run = Absorb(run->Left->Kind == kind ? run->Left : run->Right, run);
        else
            Tables.KeepOnly(run, run, (nuint)sizeof(Run));
        if (run->Right->Kind == kind)
            run = Absorb(run->Right, run);

        run->Kind = kind;
        ListsOf(run)->Add(run);
        return run;
    }

    /// <summary>Takes a free run out of its list, and adds a neighbour's granules to it.</summary>
    private Run* Absorb(Run* free, Run* neighbour)
    {
        Invariant.Holds(free->End == neighbour->Start || neighbour->End == free->Start, "merged runs touch"u8);
        ListsOf(free)->Remove(free);
        free->Start = Bytes.Min(free->Start, neighbour->Start);
        free->Granules += neighbour->Granules;
        Unlink(neighbour);
        return free;
    }

    private void Unlink(Run* run)
    {
        Link(run->Left, run->Right);
        Tables.Return(run);
    }

    private FreeRuns* ListsOf(Run* run) => (FreeRuns*)Unsafe.AsPointer(ref _dirty) + (int)run->Kind;

    /// <summary>
    /// Each chunk wastes a granule, and the newest chunk is half unused on average. The sum of those two is least when
    /// chunks grow as the square root of the bytes in use.
    /// </summary>
    private readonly int GranulesForNextChunk(int needed, int alike)
    {
        nuint used = UsedBytes / Run.GranuleSize;
        int usual = Math.Min(Math.Max(2 << (BitOperations.Log2(used) / 2), SmallestChunk), LargestChunk);
        int forLongRuns = needed > SmallestChunk / 2 ? Math.Min(alike, LargestChunkForLongRuns / needed) * needed : 0;
        return Math.Max(Math.Max(usual, 2 * needed), forLongRuns);
    }

    /// <returns>The chunk's one free run, or null.</returns>
    private Run* AddChunk(int needed, int alike, bool hasSmallSlots)
    {
        var chunk = (Run*)Tables.Take((nuint)sizeof(Run));
        var run = (Run*)(chunk != null ? Tables.Take((nuint)sizeof(Run)) : null);
        int wanted = GranulesForNextChunk(needed, alike);
        if (run == null || !Source->TryTake(chunk, wanted, needed, hasSmallSlots, out bool isFresh))
        {
            Tables.Return(run);
            Tables.Return(chunk);
            return null;
        }

        (chunk->Kind, chunk->SlabCount) = (RunKind.Chunk, 0);
        Chunks.Append(chunk);
        ChunkCount++;
        _runBytes += chunk->Size;
        *run = new Run { Start = ChunkSource.FirstGranuleOf(chunk), Chunk = chunk, Granules = chunk->Granules };
        Link(chunk, run);
        Link(run, chunk);
        Idle.Bytes += isFresh ? 0 : run->Size;
        return AddFree(run, isFresh ? RunKind.Fresh : RunKind.Dirty);
    }
}
