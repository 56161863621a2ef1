namespace MallocShim.Core.Base.Memory;

/// <summary>
/// One user's part of a <see cref="PageRecord"/>'s totals, in bytes, under that user's lock. Threads thus share no
/// counter. One user may take the pages that another released, so only the sum of all tallies has a meaning.
/// </summary>
internal struct PageTally
{
    public nint Dirty;
    public nint Fresh;

    /// <summary>All the fresh bytes that it has ever taken.</summary>
    public nint FreshTaken;

    /// <summary>A review is due when a count passes its mark. The purger sets these, without the lock.</summary>
    public nint DirtyMark, FreshTakenMark;

    /// <summary>Fresh pages raise the peak, so their step is always the least.</summary>
    public void SetMarks(nuint step) =>
        (DirtyMark, FreshTakenMark) = (Dirty + (nint)step, FreshTaken + (nint)PurgeRule.LeastStep);

    public void Add(in PageTally other) =>
        (Dirty, Fresh, FreshTaken) = (Dirty + other.Dirty, Fresh + other.Fresh, FreshTaken + other.FreshTaken);
}
