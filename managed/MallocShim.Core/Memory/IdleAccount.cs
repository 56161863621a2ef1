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

    /// <summary>The bytes that were purged before they were old, and that the pool has not had to take again.</summary>
    public nuint PurgedEarly;

    /// <summary>A review is due when <see cref="LevelWith"/> passes this.</summary>
    public nuint Mark;

    /// <summary>It rises when slots come back to their slabs, and again when those slabs become idle.</summary>
    public readonly nuint LevelWith(nuint freeInSlabs) => (2 * Bytes) + freeInSlabs;

    public readonly bool HasNews(nuint freeInSlabs) => LevelWith(freeInSlabs) > Mark || Fresh > PurgeRule.ReviewStep;

    public void NotePurged(nuint bytes)
    {
        PurgedEarly += Os.Bytes.Beyond(bytes, Old);
        (Old, Least) = (Math.Min(Os.Bytes.Beyond(Old, bytes), Bytes), Os.Bytes.Beyond(Least, bytes));
    }

    /// <summary>The bytes that the program has come back for since the last call.</summary>
    public nuint TakeMissed()
    {
        nuint missed = Math.Min(Fresh, PurgedEarly);
        (Fresh, PurgedEarly) = (0, PurgedEarly - missed);
        return missed;
    }

    public void NoteTaken(nuint fresh) => (Least, Fresh) = (Math.Min(Least, Bytes), Fresh + fresh);
}
