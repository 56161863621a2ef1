using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Slabs;

internal enum RunKind : byte
{
    /// <summary>Free, and perhaps resident.</summary>
    Dirty,

    /// <summary>Free, and never used or purged.</summary>
    Fresh,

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

    /// <summary>Its place among free runs, slabs with free slots, or chunks.</summary>
    public RingLinks Links;

    /// <summary>Of the first granule; for a chunk, of its block's payload.</summary>
    public byte* Start;

    public Run* Chunk;
    public Run* Before;
    public Run* After;

    public int Granules;

    /// <summary>For a chunk, how many of its runs are in use.</summary>
    public ushort SlabCount;

    public RunKind Kind;

    /// <summary>Whether a sweep has seen it, and it has not been used since.</summary>
    public bool IsStale;

    public readonly bool IsFree => Kind <= RunKind.Fresh;

    public readonly nuint Size => (nuint)Granules * GranuleSize;

    public readonly byte* End => Start + Size;

    public static int GranulesFor(nuint bytes) => (int)((bytes + GranuleSize - 1) / GranuleSize);
}
