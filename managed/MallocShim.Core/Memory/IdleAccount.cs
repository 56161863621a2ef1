namespace MallocShim.Core.Memory;

/// <summary>
/// What a pool of free memory tells the purger. The pool changes <see cref="Bytes"/> under its own lock. The purger
/// also writes the other fields without that lock, so they are hints.
/// </summary>
internal struct IdleAccount
{
    /// <summary>The bytes that are free and may be resident.</summary>
    public nuint Bytes;

    /// <summary>The fewest there have been in this period: so many were not needed.</summary>
    public nuint Least;

    /// <summary>The bytes that are to be purged for their age.</summary>
    public nuint Old;

    /// <summary>The fresh bytes taken since the last review.</summary>
    public nuint Fresh;

    /// <summary>A review is due when <see cref="LevelWith"/> passes this.</summary>
    public nuint Mark;

    /// <summary>It rises when slots come back to their slabs, and again when those slabs become idle.</summary>
    public readonly nuint LevelWith(nuint freeInSlabs) => (2 * Bytes) + freeInSlabs;

    public readonly bool HasNews(nuint freeInSlabs) => LevelWith(freeInSlabs) > Mark || Fresh > PurgeRule.ReviewStep;

    public void NotePurged(nuint bytes) =>
        (Old, Least) = (Math.Min(Old - Math.Min(Old, bytes), Bytes), Least - Math.Min(Least, bytes));

    public void NoteTaken(nuint fresh) => (Least, Fresh) = (Math.Min(Least, Bytes), Fresh + fresh);
}
