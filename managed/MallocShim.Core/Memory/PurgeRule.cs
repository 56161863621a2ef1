using MallocShim.Core.Os;

namespace MallocShim.Core.Memory;

/// <summary>
/// The one rule for giving memory back, with all its constants. Memory is <i>idle</i> while it is free and resident. To
/// <i>purge</i> it is to give its pages to the system, after which they are <i>fresh</i>, as new ones are.
/// </summary>
/// <remarks><c>docs/preload.md</c> states the rule in words. The caller holds the purger's lock.</remarks>
internal struct PurgeRule
{
    /// <summary>What has been idle through a whole period is purged.</summary>
    public const long PeriodMilliseconds = 2048;

    /// <summary>
    /// A pool asks for a review when its free memory has grown by this much, or it has taken this much fresh memory.
    /// </summary>
    public const nuint ReviewStep = 256 * Bytes.KiB;

    /// <summary>
    /// The work that one call may spend on purging. The unit is the time that purging one byte takes.
    /// </summary>
    public const long WorkPerCall = 3 << 20;

    /// <summary>The work of a system call, of draining a batch of caches, and of a look at a slab.</summary>
    public const long SystemCallWork = 32 << 10, DrainWork = 2 << 20, LookWork = 2 << 10;

    /// <summary>The work of finding every bin of a cache empty.</summary>
    public const long EmptyCacheWork = 16 << 10;

    public const int CachesPerDrain = 16;

    /// <summary>While the heap shrinks, a thread holds only so many remote frees, since each may pin a slab.</summary>
    public const int FewRemoteSlots = 16;

    /// <summary>
    /// The frees between two readings of the clock: few while much memory has been freed lately, and many otherwise.
    /// </summary>
    public const int FewFrees = 8, ManyFrees = 512;

    /// <summary>A thread that has been quiet this long gives up its cache when others are short of room.</summary>
    public const long QuietMilliseconds = 8;

    /// <summary>In a period, only so many trims are carried out that have little to give back.</summary>
    public const int MostSmallTrims = 8;

    /// <summary>Less than this is not worth a purge.</summary>
    public const nuint Little = Bytes.MiB;

    private const nuint AlwaysKept = 4 * Bytes.MiB;

    // The most resident memory that the program has needed, and what that was when a rising peak last caused a sweep.
    private nuint _peak;
    private nuint _peakAtSweep;

    // Extra bytes that may stay idle, because the program has needed memory again soon after it was purged.
    private nuint _credit;
    private nuint _mostIdleInPeriod;
    private bool _hadExcessInPeriod;

    /// <summary>The bytes that all threads' bins together may have room for.</summary>
    public static nuint CacheRoom(nuint inUse) => (8 * Bytes.MiB) + (inUse / 16);

    /// <summary>Whether so many free bytes are worth purging by age.</summary>
    public static bool IsWorthPurging(nuint free, nuint inUse) => free > Little + (inUse / 8);

    /// <summary>Whether so many free bytes are worth frequent looks at the clock.</summary>
    public static bool IsMuch(nuint free, nuint inUse) => free > (2 * AlwaysKept) + (inUse / 4);

    /// <summary>
    /// Whether an empty chunk has so few dirty bytes that they are purged when it goes back to the heap.
    /// </summary>
    public static bool IsMostlyFresh(nuint idle, nuint size) => idle < size / 4;

    /// <summary>The idle bytes that must go now, whatever their age.</summary>
    /// <param name="inUse">The bytes of slabs and of live blocks.</param>
    /// <param name="taken">The same, less the free slots.</param>
    /// <param name="idle">The idle bytes.</param>
    /// <param name="neededAgain">The bytes that were purged early and then needed again, since the last call.</param>
    /// <param name="isShrinking">True if the cause is that the program has freed much; false if it is the peak.</param>
    public nuint Excess(nuint inUse, nuint taken, nuint idle, nuint neededAgain, out bool isShrinking)
    {
        _credit = Math.Min(_credit + (2 * neededAgain), _peak);
        _mostIdleInPeriod = Math.Max(_mostIdleInPeriod, idle);
        _peak = Math.Max(_peak, Math.Max(inUse + Little + (inUse / 32), Math.Min(inUse + idle, _peak + neededAgain)));

        isShrinking = idle > AlwaysKept + taken + _credit;
        _hadExcessInPeriod |= isShrinking || inUse + idle > _peak;
        return isShrinking ? idle - (AlwaysKept / 2) - taken - _credit : Bytes.Beyond(inUse + idle, _peak);
    }

    /// <summary>Whether the peak has risen by a 16th since this last returned true.</summary>
    public bool HasPeakRisen()
    {
        bool hasGrown = _peak > _peakAtSweep + ReviewStep + (_peakAtSweep / 16);
        _peakAtSweep = hasGrown ? _peak : _peakAtSweep;
        return hasGrown;
    }

    /// <summary>Ends a period. If it had no excess, the part of the credit that was not used lapses.</summary>
    /// <returns>Whether earlier purges should be forgotten, so that using their memory again earns no credit.</returns>
    public bool EndPeriod()
    {
        bool wasQuiet = !_hadExcessInPeriod;
        _credit = wasQuiet ? Math.Min(_credit, _mostIdleInPeriod) : _credit;
        (_mostIdleInPeriod, _hadExcessInPeriod) = (0, false);
        return wasQuiet;
    }
}
