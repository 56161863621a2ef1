using MallocShim.Core.Os;

namespace MallocShim.Core.Slabs;

internal enum RunKind : byte
{
    /// <summary>Free, and perhaps resident.</summary>
    Dirty,

    /// <summary>Free, and given back to the system.</summary>
    Clean,

    /// <summary>In use: the run is the head of a <see cref="Slabs.Slab"/>.</summary>
    Slab,

    /// <summary>It stands for the whole chunk, and comes before its first run and after its last.</summary>
    Chunk,
}

/// <summary>
/// The side table of some granules that lie together. The runs of a chunk make a ring in address order, in which no two
/// free runs of one kind touch.
/// </summary>
internal unsafe struct Run
{
    public const nuint GranuleSize = 16 * Bytes.KiB;

    /// <summary>Of the first granule; for a chunk, of its block's payload.</summary>
    public byte* Start;

    public Run* Before;
    public Run* After;

    /// <summary>The links of the <see cref="RunList"/> that it is in, if any.</summary>
    public Run* Previous;

    /// <inheritdoc cref="Previous"/>
    public Run* Next;

    public int Granules;
    public RunKind Kind;

    /// <summary>Whether a sweep has seen it, and no slot has been taken from it since.</summary>
    public bool IsStale;

    public readonly bool IsFree => Kind <= RunKind.Clean;

    public readonly nuint Size => (nuint)Granules * GranuleSize;

    public readonly byte* End => Start + Size;

    public static int GranulesFor(nuint bytes) => (int)((bytes + GranuleSize - 1) / GranuleSize);
}

/// <summary>A circular list of runs. Zero is empty.</summary>
internal unsafe struct RunList
{
    public Run* First { get; private set; }

    /// <summary>Makes the first run the last.</summary>
    public void Rotate() => First = First->Next;

    /// <summary>The next run, or null after the last.</summary>
    public readonly Run* After(Run* run) => run->Next == First ? null : run->Next;

    [MethodImpl(AggressiveInlining)]
    public void Append(Run* run)
    {
        if (First == null)
        {
            First = run->Previous = run->Next = run;
            return;
        }

        run->Next = First;
        run->Previous = First->Previous;
        run->Previous->Next = First->Previous = run;
    }

    [MethodImpl(AggressiveInlining)]
    public void Prepend(Run* run)
    {
        Append(run);
        First = run;
    }

    [MethodImpl(AggressiveInlining)]
    public void Remove(Run* run)
    {
        if (First == run)
            First = After(run);
        run->Previous->Next = run->Next;
        run->Next->Previous = run->Previous;
    }
}
