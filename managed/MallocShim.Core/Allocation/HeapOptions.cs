using MallocShim.Core.Os;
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

    /// <summary>Copies a caller's options, which may be from an older header or a newer one.</summary>
    /// <returns>What is wrong with them, if anything.</returns>
    public Text Read(HeapOptions* given)
    {
        if (given->StructSize < (nuint)sizeof(nuint) || given->StructSize > 4096)
            return "struct_size is not set"u8;
        Bytes.Copy(given, Unsafe.AsPointer(ref this), Math.Min(given->StructSize, (nuint)sizeof(HeapOptions)));
        for (var offset = (nuint)sizeof(HeapOptions); offset < given->StructSize; offset++)
        {
            if (((byte*)given)[offset] != 0)
                return "an option is set that this release does not know"u8;
        }

        if (PolicyNumber > Fast)
            return "unknown policy"u8;
        if (Flags > (HandOutTail | GrowExactly))
            return "unknown flag"u8;
        if ((Buffer == null) != (BufferSize == 0) || BufferSize > ~(nuint)Buffer)
            return "buffer and buffer_size do not describe a buffer"u8;
        return Buffer != null && IsFast ? "the fast policy cannot run inside a buffer"u8 : default(Text);
    }
}
