using MallocShim.Core.Courses.Blocks;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>The functions that belong together: a block must go back to the family that made it.</summary>
/// <remarks>glue.h has the same numbers.</remarks>
internal enum Family : byte
{
    /// <summary>It matches every family.</summary>
    Unknown,
    Malloc,
    New,
    NewArray,
}

/// <summary>How a block was asked for, in one byte: the family, and the logarithm of the alignment.</summary>
internal readonly record struct Origin(byte Bits)
{
    private const int FamilyBits = 2;

    public Origin(Family family, nuint alignment)
        : this((byte)((nuint.Log2(alignment) << FamilyBits) | (nuint)family))
    {
    }

    public Family Family => (Family)(Bits % (1 << FamilyBits));

    public nuint Alignment => (nuint)1 << (Bits >> FamilyBits);
}

/// <summary>What a call that frees a block says about it. The default says nothing.</summary>
internal readonly struct Release
{
    /// <summary>Stands for a size in a call that gives none.</summary>
    public static nuint NoSize => nuint.MaxValue;

    /// <summary>A call of <c>free</c> or <c>realloc</c>.</summary>
    public static Release ByFree => new() { Family = Family.Malloc, Size = NoSize };

    public nuint Size { get; init; }

    /// <summary>Zero if the call suits any.</summary>
    public nuint Alignment { get; init; }

    public Family Family { get; init; }

    public bool HasWrongFamilyFor(in BlockRecord block) => Family != block.Origin.Family;

    public bool HasWrongSizeFor(in BlockRecord block) => Size != NoSize && Size != block.Size;

    /// <summary>Alignments up to the usual one are not told apart.</summary>
    public bool HasWrongAlignmentFor(in BlockRecord block) =>
        Alignment != 0 && Math.Max(Alignment, Block.Alignment) != block.Origin.Alignment;
}
