using System.Runtime.InteropServices;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Fast.Runs;

/// <summary>
/// The record of some adjacent granules, which are free, or a slab, or one large block. Every granule has a place for
/// such a record in the <see cref="GranuleMap"/>. The one that counts is that of a run's first granule. A free run also
/// marks its last granule, so that the run after it can find it.
/// </summary>
[StructLayout(LayoutKind.Sequential, Size = Runs.Granule.Size)]
internal unsafe struct Run
{
    public const nuint GranuleSize = 16 * Bytes.KiB;

    /// <summary>Its place in a list: of free runs, or of a shard's slabs.</summary>
    public RingLinks Links;

    public byte* Start;
    public int Granules;

    /// <summary>
    /// At both ends of a free run, the number of its <see cref="RunPool"/>; 0 in every other record. Only the holder of
    /// that pool's lock writes or clears the number, so it may trust one that it finds.
    /// </summary>
    public byte FreeIn;

    /// <summary>The state of a large block, which counts as its run's one slot.</summary>
    public SlotState State;

    public readonly bool IsFree => FreeIn != 0;

    public readonly bool IsSlab => !IsFree && !Granule->Class.IsLarge;

    public readonly nuint Size => (nuint)Granules * GranuleSize;

    public readonly byte* End => Start + Size;

    /// <summary>The record for the slots that start in its first granule.</summary>
    public readonly Granule* Granule => (Granule*)((byte*)Unsafe.AsPointer(in this) - GranuleMap.RunOffset);

    public static int GranulesFor(nuint bytes) => (int)((bytes + GranuleSize - 1) / GranuleSize);
}
