using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Fast.Slabs;

namespace MallocShim.Core.Heaps.Allocation;

/// <summary>
/// The sums of an allocator's counts, in bytes. They are read without a lock, and so may be slightly off.
/// </summary>
internal unsafe struct Usage
{
    /// <summary>The sum of all tallies.</summary>
    public PageTally Pages;

    /// <summary>Pages that are neither dirty nor fresh, the mappings' among them.</summary>
    public nuint InUse;

    /// <summary>Live blocks and cached slots, but for the mappings.</summary>
    public nuint Taken;

    public nuint InSlabs;
    public nuint FreeInSlabs;

    /// <summary>Bytes of pages in use that no block has, and that are mostly free slots.</summary>
    public nuint Pinned;

    public nuint TallyCount;

    public readonly nuint Idle => (nuint)Math.Max(Pages.Dirty, 0);

    /// <summary>An upper bound on what could be purged, if it were not for the caches.</summary>
    public readonly nuint Free => Idle + FreeInSlabs;

    /// <summary>
    /// Slabs lend their free slots to other shards once over a 16th of their memory is resident and free. They lend
    /// gaps too if the idle memory outside them cannot serve instead: there is little, or fresh pages were taken all
    /// the same.
    /// </summary>
    public readonly Resort FirstResort(bool isGrowing)
    {
        nuint spare = Math.Min(Pinned + Idle, FreeInSlabs), tolerated = PurgeRule.Little + (InSlabs / 16);
        return spare <= tolerated ? Resort.NewSlab
            : isGrowing || Pinned + Idle - spare <= tolerated ? Resort.Gaps
            : Resort.Nothing;
    }

    public static void Read(ref Allocator allocator, out Usage usage)
    {
        usage = default;
        usage.Pages.Add(allocator.Space.Record.Tally);
        usage.Pages.Add(allocator.Purger.Tally);
        (usage.Taken, usage.TallyCount) = (allocator.Exact.Blocks.LiveBytes, allocator.UsesSlabs ? 0u : 1u);
        for (Shard* shard = allocator.Caches.FirstShard; shard != null; shard = allocator.Caches.Slabs->After(shard))
        {
            usage.Pages.Add(shard->Runs.Tally);
            usage.InSlabs += shard->Counts.TakenBytes;
            usage.Taken += shard->Counts.TakenBytes + shard->Counts.LargeBytes;
            usage.FreeInSlabs += shard->FreeInSlabs;
            usage.TallyCount++;
        }
        usage.InUse = Bytes.Beyond(allocator.Space.Footprint.Size, usage.Idle + (nuint)Math.Max(usage.Pages.Fresh, 0));
        usage.Pinned = Bytes.Beyond(usage.InUse, usage.Taken + allocator.Mapped.Total.Size);
    }
}
