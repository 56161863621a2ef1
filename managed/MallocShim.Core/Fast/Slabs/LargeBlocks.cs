using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Fast.Runs;

namespace MallocShim.Core.Fast.Slabs;

/// <summary>
/// A shard's blocks that have a run each. The map describes such a block as one slot, so it is checked, measured and
/// sampled as slots are. No thread caches it.
/// </summary>
internal static unsafe class LargeBlocks
{
    /// <summary>Gives null if no free run fits, and the heap may not or cannot grow.</summary>
    /// <param name="shard">The caller's.</param>
    /// <param name="size">The request.</param>
    /// <param name="alignment">A power of two.</param>
    /// <param name="isGrown">Whether it is for a block that <c>realloc</c> has outgrown.</param>
    /// <param name="mayGrow">Whether the heap may grow.</param>
    /// <param name="fresh">Null, or the place for pages of the block that read as zero.</param>
    [MethodImpl(AggressiveInlining)]
    public static byte* Allocate(
        Shard* shard, nuint size, nuint alignment, bool isGrown, bool mayGrow, PageRange* fresh)
    {
        FutexLock.Scope held = shard->Lock.Enter();
        Run* run = alignment > Run.GranuleSize ? shard->Runs.TakeAligned(Run.GranulesFor(size), alignment, mayGrow)
            : isGrown ? shard->Runs.TakeToGrow(Run.GranulesFor(size), mayGrow)
            : shard->Runs.Take(Run.GranulesFor(size), mayGrow);
        byte* block = null;
        if (run != null)
        {
            if (fresh != null)
                *fresh = PageRecord.LongestFresh(GranuleMap.RegionOf(run), PageRange.Around(run->Start, run->End));
            run->State = SlotState.Live;
            Describe(shard, run);
            shard->Runs.TakePages(GranuleMap.RegionOf(run), block = run->Start, run->Size, run->Size);
        }
        held.Dispose();
        return block;
    }

    /// <summary>The caller holds the shard's lock.</summary>
    [MethodImpl(AggressiveInlining)]
    public static void Free(Shard* shard, Granule* granule)
    {
        granule->Vacate();
        granule->Run->State = SlotState.Free;
        shard->Counts.NoteLarge(-1, granule->SlotSize);
        shard->Runs.Release(granule->Run);
    }

    /// <summary>Cuts a block or extends it, where it is. Only the latter can fail.</summary>
    public static bool TryResize(Shard* shard, Run* run, nuint size)
    {
        using var held = shard->Lock.Enter();
        nuint oldSize = run->Size;
        byte* oldEnd = run->End;
        ref RunSupply runs = ref shard->Runs;
        if (size <= oldSize)
            runs.Shorten(run, Run.GranulesFor(size));
        else if (runs.TryExtend(run, Run.GranulesFor(size)))
            runs.TakePages(runs.Heap->Map.RegionAt(oldEnd), oldEnd, run->Size - oldSize, run->Size - oldSize);
        else
            return false;

        shard->Counts.NoteLarge(-1, oldSize);
        Describe(shard, run);
        return true;
    }

    [MethodImpl(AggressiveInlining)]
    private static void Describe(Shard* shard, Run* run)
    {
        nuint size = run->Size;
        run->Granule->Describe(run->Start, &run->State, 0, size, Granule.HomeOf(shard->Number, SizeClass.Large));
        shard->Counts.NoteLarge(1, size);
    }
}
