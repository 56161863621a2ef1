namespace MallocShim.Core.Courses.Rutgers;

/// <summary>
/// The 2-byte header of a block of the fixed arena. The top bit means "live", and the other 15 hold 32,768 minus the
/// block's length. A live block's length is its header plus the bytes requested, without padding.
/// </summary>
/// <remarks>
/// Storing the length this way makes zero a free block that runs past the end of any array, so an array of zeros is an
/// empty arena. It also lets one comparison test that a block is both free and large enough.
/// </remarks>
internal readonly unsafe struct Tag(nuint bits)
{
    public const nuint Size = 2;
    public const nuint MaxLength = 0x8000;

    private const nuint LiveFlag = MaxLength;

    private readonly nuint _bits = bits;

    /// <summary>The free block that runs to the end of the array.</summary>
    public static Tag Rest => default;

    public bool IsLive => _bits >= LiveFlag;

    public bool IsRest => _bits == 0;

    public nuint Length => MaxLength - (_bits & ~LiveFlag);

    /// <summary>The length if the block is free, else 0. It has no branch to mispredict.</summary>
    public nuint FreeLength => (MaxLength - _bits) & ((_bits / LiveFlag) - 1);

    public static Tag Live(nuint length) => new(LiveFlag + MaxLength - length);

    public static Tag Free(nuint length) => new(MaxLength - length);

    public static Tag At(byte* block) => new(Unsafe.ReadUnaligned<ushort>(block));

    public bool Is(Tag other) => _bits == other._bits;

    /// <summary>Whether this block is free, and at least as long as the free tag <c>wanted</c> says.</summary>
    public bool Covers(Tag wanted) => _bits <= wanted._bits;

    /// <summary>The distance to the next block: the length, rounded up to the alignment.</summary>
    public nuint Stride(nuint mask) => MaxLength - (_bits & mask);

    /// <summary>
    /// The block after one with this tag. The sum is ordered so that only two operations depend on the tag's load.
    /// </summary>
    public byte* Skip(byte* block, nuint mask) => block + MaxLength - (_bits & mask);

    /// <summary>
    /// The tag for a free block of this length that ends where this block starts. It includes this block if that is
    /// free, and is computed without a branch.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public Tag AfterFree(nuint length)
    {
        nint bits = (nint)(Math.Min(_bits, LiveFlag) - length);
        return new((nuint)(bits & ~(bits >> 63)));
    }

    public void WriteTo(byte* block) => Unsafe.WriteUnaligned(block, (ushort)_bits);
}
