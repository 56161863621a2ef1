namespace MallocShim.Core.Arena;

/// <summary>
/// The 2-byte header of a block of the fixed arena: a bit for "live", and how far the block's length falls short of
/// 32,768. A live block's length is its header and the bytes asked for, before any padding.
/// </summary>
/// <remarks>
/// Counting down makes zero a free block that runs past the end of any array, so an array of zeros is an empty arena.
/// It also lets one comparison ask whether a block is both free and large enough.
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

    /// <summary>Whether this block is free, and at least as long as the other free one.</summary>
    public bool Covers(Tag wanted) => _bits <= wanted._bits;

    /// <summary>The distance to the next block: the length, rounded up to the alignment.</summary>
    public nuint Stride(nuint mask) => MaxLength - (_bits & mask);

    /// <summary>The block after one with this tag. Only the last two operations wait for the tag.</summary>
    public byte* Skip(byte* block, nuint mask) => block + MaxLength - (_bits & mask);

    /// <summary>
    /// The tag for so many free bytes just before this block: merged with it if it is free, with no branch.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public Tag AfterFree(nuint length)
    {
        nint bits = (nint)(Math.Min(_bits, LiveFlag) - length);
        return new((nuint)(bits & ~(bits >> 63)));
    }

    public void WriteTo(byte* block) => Unsafe.WriteUnaligned(block, (ushort)_bits);
}
