using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Placement;
using MallocShim.Core.Fast.Runs;

namespace MallocShim.Core.Heaps.Allocation;

/// <summary>
/// The layout of <c>mallocshim_heap_options</c>, which documents each field. Add fields only at the end.
/// </summary>
internal unsafe struct HeapOptions
{
    /// <summary>The <see cref="PolicyNumber"/> of the fast policy.</summary>
    public const uint Fast = (uint)Policy.GoodFit + 1;

    public const uint HandOutTail = 1;
    public const uint GrowExactly = 2;

    // One step of a block's size.
    private const nuint UsualSlack = 16;

    // Each size class in use takes at least a granule. Under a lower limit they would leave too little for the blocks.
    private const nuint LeastLimitForSlabs = 32 * Run.GranuleSize;

    public nuint StructSize;
    public uint PolicyNumber;
    public uint Flags;
    public nuint SplitThreshold;
    public nuint Slack;
    public nuint Limit;
    public byte* Buffer;
    public nuint BufferSize;

    public static Text PolicyNames => "best-fit|first-fit|worst-fit|lifo-fit|good-fit|fast"u8;

    public readonly bool IsFast => PolicyNumber == Fast;

    public readonly bool UsesSlabs => IsFast && (Limit == 0 || Limit >= LeastLimitForSlabs);

    /// <summary>The policy for blocks with headers.</summary>
    public readonly Policy Placement => IsFast ? Policy.BestFit : (Policy)PolicyNumber;

    public readonly nuint EffectiveSlack => Slack != 0 ? Slack : UsualSlack;

    public readonly bool Has(uint flag) => (Flags & flag) != 0;
}
