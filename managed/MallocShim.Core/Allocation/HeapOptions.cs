using MallocShim.Core.Placement;
using MallocShim.Core.Support;

namespace MallocShim.Core.Allocation;

/// <summary>
/// The layout of <c>mallocshim_heap_options</c>, which documents each field. Add fields only at the end.
/// </summary>
internal unsafe struct HeapOptions
{
    /// <summary>The <see cref="PolicyNumber"/> of the fast policy, which is slabs over a best-fit heap.</summary>
    public const uint Fast = (uint)Policy.GoodFit + 1;

    public const uint HandOutTail = 1;
    public const uint GrowExactly = 2;

    private const nuint UsualSlack = 16;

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

    public readonly Policy Placement => IsFast ? Policy.BestFit : (Policy)PolicyNumber;

    public readonly nuint EffectiveSlack => Slack != 0 ? Slack : UsualSlack;

    public readonly bool Has(uint flag) => (Flags & flag) != 0;
}
