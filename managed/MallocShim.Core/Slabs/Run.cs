using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Slabs;

internal enum RunKind : byte
{
    /// <summary>Free, and perhaps resident.</summary>
    Dirty,

    /// <summary>Free and not resident: it was never used, or it has been purged.</summary>
    Fresh,

    /// <summary>In use. The record is the first field of a <see cref="Slabs.Slab"/>.</summary>
    Slab,

    /// <summary>
    /// The record of the whole chunk. It closes the ring, between the chunk's last run and its first.
    /// </summary>
    Chunk,
}

/// <summary>
/// The record of some adjacent granules. The runs of a chunk form a ring in address order, in which no two free runs of
/// the same kind touch.
/// </summary>
internal unsafe struct Run
{
    public const nuint GranuleSize = 16 * Bytes.KiB;

    /// <summary>Its place in a list: of free runs, of slabs with free slots, or of chunks.</summary>
    public RingLinks Links;

    /// <summary>The address of the first granule; for a chunk, that of its block's payload.</summary>
    public byte* Start;

    public Run* Chunk;

    /// <summary>The neighbours in the chunk, at the lower and at the higher address.</summary>
    public Run* Left, Right;

    public int Granules;

    /// <summary>For a chunk, how many of its runs are in use.</summary>
    public ushort SlabCount;

    public RunKind Kind;

    /// <summary>Whether a sweep has seen it, and it has not been used since.</summary>
    public bool IsUnusedSinceSweep;

    public readonly bool IsFree => Kind <= RunKind.Fresh;

    public readonly nuint Size => (nuint)Granules * GranuleSize;

    public readonly byte* End => Start + Size;

    public static int GranulesFor(nuint bytes) => (int)((bytes + GranuleSize - 1) / GranuleSize);
}
