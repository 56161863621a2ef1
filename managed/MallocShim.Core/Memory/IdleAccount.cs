namespace MallocShim.Core.Memory;

/// <summary>
/// One pool's count of idle memory. The pool changes <see cref="Bytes"/> under its own lock. The purger also writes the
/// other fields, without that lock, so they are hints.
/// </summary>
internal struct IdleAccount
{
    /// <summary>The bytes that are free and may be resident.</summary>
    public nuint Bytes;

    /// <summary>The lowest value of <see cref="Bytes"/> in this period. So many bytes were not needed.</summary>
    public nuint Least;

    /// <summary>The bytes that are to be purged for their age.</summary>
    public nuint Old;

    /// <summary>The fresh bytes taken since the last review.</summary>
    public nuint Fresh;

    /// <summary>
    /// The bytes that were purged before they were old, less those that the pool has since had to take again.
    /// </summary>
    public nuint PurgedEarly;

    /// <summary>A review is due when <see cref="LevelWith"/> passes this.</summary>
    public nuint Mark;

    /// <summary>
    /// A measure of free memory. It rises when slots return to their slabs, and again when those slabs become idle.
    /// </summary>
    public readonly nuint LevelWith(nuint freeInSlabs) => (2 * Bytes) + freeInSlabs;

    public readonly bool WantsReview(nuint freeInSlabs) =>
        LevelWith(freeInSlabs) > Mark || Fresh > PurgeRule.ReviewStep;

    public void NotePurged(nuint bytes)
    {
        PurgedEarly += Os.Bytes.Beyond(bytes, Old);
        (Old, Least) = (Math.Min(Os.Bytes.Beyond(Old, bytes), Bytes), Os.Bytes.Beyond(Least, bytes));
    }

    /// <summary>The bytes that were purged early and then needed again, since the last call of this.</summary>
    public nuint TakeNeededAgain()
    {
        nuint neededAgain = Math.Min(Fresh, PurgedEarly);
        (Fresh, PurgedEarly) = (0, PurgedEarly - neededAgain);
        return neededAgain;
    }

    public void NoteTaken(nuint fresh) => (Least, Fresh) = (Math.Min(Least, Bytes), Fresh + fresh);
}
