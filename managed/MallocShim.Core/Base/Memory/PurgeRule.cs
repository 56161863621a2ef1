using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Memory;

/// <summary>
/// The one rule for giving memory back, with all its constants. Dirty pages are <i>idle</i> memory. To <i>purge</i>
/// them is to give them to the system.
/// </summary>
/// <remarks><c>docs/preload.md</c> states the rule in words. The caller holds the purger's lock.</remarks>
internal struct PurgeRule
{
    /// <summary>
    /// What has been idle through a whole period is purged. Memory may need three periods to get that far, and the
    /// promise is ten seconds.
    /// </summary>
    public const long PeriodMilliseconds = 2048;

    /// <summary>
    /// A tally asks for a review when it has changed by a step. Near a limit, the step is one at which a review costs a
    /// hundredth of the page faults. Far from any it is larger, up to what the rule always keeps.
    /// </summary>
    public const nuint LeastStep = 256 * Bytes.KiB;

    /// <summary>
    /// The work that one call may spend on purging: about a third of a millisecond. The unit is the time that purging
    /// one byte takes.
    /// </summary>
    public const long WorkPerCall = 3 << 20;

    /// <summary>
    /// The work of a system call, of draining a batch of caches, and of a look at a slab or a region.
    /// </summary>
    public const long SystemCallWork = 32 << 10, DrainWork = 2 << 20, LookWork = 2 << 10;

    /// <summary>The work of finding every bin of a cache empty.</summary>
    public const long EmptyCacheWork = 16 << 10;

    /// <summary>A batch of caches shares two fences, and is small enough for one call.</summary>
    public const int CachesPerDrain = 16;

    /// <summary>While the heap shrinks, a thread holds only so many remote frees, since each may pin a slab.</summary>
    public const int FewRemoteSlots = 16;

    /// <summary>
    /// The frees between two readings of the clock. While much is idle, one free a second must be enough to keep the
    /// promise. Otherwise the readings should cost nothing.
    /// </summary>
    public const int FewFrees = 8, ManyFrees = 512;

    /// <summary>
    /// A thread that has been quiet for this long, about a time slice, gives up its cache when others are short of
    /// room.
    /// </summary>
    public const long QuietMilliseconds = 8;

    /// <summary>
    /// More trims than this in a period, each with little to give back, must be one for each small job.
    /// </summary>
    public const int MostSmallTrims = 8;

    /// <summary>Less than this is not worth a purge: it is about what the library's code and caches take.</summary>
    public const nuint Little = Bytes.MiB;

    // Two huge pages, so that a small loop never purges.
    private const nuint AlwaysKept = 4 * Bytes.MiB;

    // The promise is 64 MiB. The rest is for the steps by which the tallies may be ahead of a review.
    private const nuint MostKept = 62 * Bytes.MiB;

    /// <summary>
    /// So many idle bytes are never purged. If it is set, nothing is learnt. glibc's <c>M_TRIM_THRESHOLD</c>.
    /// </summary>
    public nuint? Threshold;

    /// <summary>The bytes of live blocks that hold data. A block that was never written earns no allowance.</summary>
    public nuint Written;

    // The most resident memory that the program has needed, and what that was when a rising peak last caused a sweep.
    private nuint _peak;
    private nuint _peakAtSweep;

    // Bytes that were purged before they were old, less those that the program has since needed again.
    private nuint _purgedEarly;

    // Extra bytes that may stay idle, because the program has needed memory again soon after it was purged.
    private nuint _credit;
    private nuint _mostIdleInPeriod, _neededAgainInPeriod;
    private bool _hadExcessInPeriod;

    /// <summary>The most that may be idle, whatever has been learnt.</summary>
    public readonly nuint Ceiling => Math.Max(MostKept + (Written / 4), Threshold ?? 0);

    private readonly nuint Allowance => Math.Max(Math.Min(AlwaysKept + Written + _credit, Ceiling), Threshold ?? 0);

    /// <summary>The bytes that all threads' bins together may have room for.</summary>
    public static nuint CacheRoom(nuint inSlabs) => (2 * AlwaysKept) + (inSlabs / 16);

    /// <summary>Whether so many free bytes are worth purging by age.</summary>
    public readonly bool IsWorthPurging(nuint free) => free > Little + (Written / 8);

    /// <summary>
    /// The least excess that pays for a pass, which looks at every region: a 1024th of the heap beyond 3 GiB.
    /// </summary>
    public static nuint LeastExcess(nuint heapSize) =>
        Bytes.Beyond(heapSize / Region.Size * (nuint)LookWork, (nuint)WorkPerCall);

    /// <summary>Whether so many free bytes are worth frequent looks at the clock.</summary>
    public readonly bool IsMuch(nuint free, nuint inSlabs) =>
        free > (2 * AlwaysKept) + (Math.Max(Written, inSlabs) / 4);

    /// <summary>The idle bytes that a purge may take at all.</summary>
    public readonly nuint Purgeable(nuint idle) => Bytes.Beyond(idle, Threshold ?? 0);

    /// <summary>By how much each of so many tallies may rise before the next review.</summary>
    public readonly nuint StepFor(nuint idle, nuint tallies) =>
        Math.Max(Math.Min(Bytes.Beyond(Allowance, idle) / 2 / tallies, AlwaysKept), LeastStep);

    /// <summary>The idle bytes that must go now, whatever their age.</summary>
    /// <param name="inUse">The bytes of pages in use.</param>
    /// <param name="idle">The idle bytes.</param>
    /// <param name="freshTaken">The fresh bytes that were taken since the last call.</param>
    /// <param name="isShrinking">True if the cause is that the program has freed much; false if it is the peak.</param>
    public nuint Excess(nuint inUse, nuint idle, nuint freshTaken, out bool isShrinking)
    {
        nuint neededAgain = Threshold.HasValue ? 0 : Math.Min(freshTaken, _purgedEarly);
        _purgedEarly -= neededAgain;
        _credit = Threshold.HasValue ? 0 : Math.Min(_credit + (2 * neededAgain), _peak);
        _mostIdleInPeriod = Math.Max(_mostIdleInPeriod, idle);

        // To fault a 16th of the memory in again in each period costs too little time to be worth a higher peak.
        nuint raise = Math.Min(neededAgain, Bytes.Beyond(_neededAgainInPeriod += neededAgain, inUse / 16));
        _peak = Math.Max(_peak, Math.Max(inUse + Little + (inUse / 32), Math.Min(inUse + idle, _peak + raise)));

        // Going a huge page below the allowance keeps the next few frees from purging again.
        isShrinking = idle > Allowance;
        _hadExcessInPeriod |= isShrinking || inUse + idle > _peak;
        return Math.Min(
            isShrinking ? idle + HugePages.Size - Allowance : Bytes.Beyond(inUse + idle, _peak), Purgeable(idle));
    }

    public void NotePurgedEarly(nuint bytes) => _purgedEarly += bytes;

    /// <summary>After this, using purged memory again earns no credit.</summary>
    public void ForgetPurges() => _purgedEarly = 0;

    /// <summary>Whether the peak has risen by a 16th since this last returned true.</summary>
    public bool HasPeakRisen()
    {
        bool hasGrown = _peak > _peakAtSweep + LeastStep + (_peakAtSweep / 16);
        _peakAtSweep = hasGrown ? _peak : _peakAtSweep;
        return hasGrown;
    }

    /// <summary>Ends a period. If it had no excess, the part of the credit that was not used lapses.</summary>
    public void EndPeriod()
    {
        if (!_hadExcessInPeriod)
            (_credit, _purgedEarly) = (Math.Min(_credit, _mostIdleInPeriod), 0);
        (_mostIdleInPeriod, _neededAgainInPeriod, _hadExcessInPeriod) = (0, 0, false);
    }
}
