using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Fast.Slabs;

/// <summary>Limits the total capacity, in bytes, of all threads' bins. Small bins are not charged.</summary>
internal struct CacheBudget
{
    /// <summary>A bin with at most this capacity, in bytes, is not charged. So every thread gets some cache.</summary>
    public const nuint FreeOfCharge = 8 * Bytes.KiB;

    /// <summary>Set when a bin could not grow. The purger then drains the caches of idle threads.</summary>
    public bool IsShort;

    /// <summary>The bytes of the heap's taken slots, as of the last review.</summary>
    public nuint InUse;

    private long _charged;

    public readonly nuint Charged => (nuint)_charged;

    /// <summary>Charges for a change in a bin's capacity. Shrinking always succeeds.</summary>
    public bool TryChange(nuint oldRoom, nuint newRoom)
    {
        long cost = ChargeFor(newRoom) - ChargeFor(oldRoom);
        bool isRefused = cost > 0 && (nuint)(_charged + cost) > PurgeRule.CacheRoom(InUse);
        if (isRefused && !IsShort)
            IsShort = true;

        // Threads that race may each overdraw by one bin's growth.
        if (cost != 0 && !isRefused)
            Interlocked.Add(ref _charged, cost);
        return !isRefused;
    }

    private static long ChargeFor(nuint room) => room <= FreeOfCharge ? 0 : (long)room;
}
