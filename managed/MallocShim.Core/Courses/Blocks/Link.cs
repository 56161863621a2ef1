namespace MallocShim.Core.Courses.Blocks;

/// <summary>
/// A handle to a word of a free block that holds an address or null. A faulty program may overwrite the word, so the
/// address is encoded together with the word's own location: stray bytes decode to an address that is misaligned or
/// impossibly far away. This catches mistakes, not attacks.
/// </summary>
/// <param name="edge">The block's start, or its end if the offset is negative.</param>
/// <param name="offset">
/// From the edge to the word. It is separate so that the compiler can fold it into the address.
/// </param>
internal readonly unsafe struct Link(byte* edge, nint offset)
{
    public const int Size = 8;

    // Factor * Inverse = 1, modulo 2^64. Decoding multiplies by Inverse, which carries a change of any one byte into
    // the top bits.
    private const ulong Factor = 0x6A09E667;
    private const ulong Inverse = 0x156A32E10B39D557;

    // The low three bits of every encoded word. Zeros, aligned pointers and the usual fill bytes have other bits there.
    private const int Tag = 6;

    // Nearly every address is below this, and no two addresses in one heap are this far apart. Targets are multiples of
    // 8.
    private const ulong Reach = 1UL << 48;

    public byte* Place => edge + offset;

    /// <summary>The address, unchecked.</summary>
    public byte* Target
    {
        [MethodImpl(AggressiveInlining)]
        get => (byte*)((*(ulong*)(edge + offset) - (ulong)(edge + (offset + Tag))) * Inverse);
    }

    /// <summary>Quicker than <see cref="Follow"/>. A damaged word is not null.</summary>
    public bool IsNull => *(ulong*)(edge + offset) == (ulong)(edge + (offset + Tag));

    public bool IsIntact => IsUsual(Target) || IsNear(Target);

    [MethodImpl(AggressiveInlining)]
    public void Set(byte* target) =>
        *(ulong*)(edge + offset) = ((ulong)target * Factor) + (ulong)(edge + (offset + Tag));

    [MethodImpl(AggressiveInlining)]
    public void Set(Block target) => Set(target.Address);

    /// <summary>The address, as a block or none. Stops the program if the word is damaged.</summary>
    [MethodImpl(AggressiveInlining)]
    public Block Follow()
    {
        byte* target = Target;
        if (!IsUsual(target) && !IsNear(target))
            Damage.Stop(edge, isEnd: offset < 0);
        return new Block(target);
    }

    [MethodImpl(AggressiveInlining)]
    private static bool IsUsual(byte* target) => ((ulong)target & ~(Reach - Size)) == 0;

    /// <summary>
    /// The second chance, for a heap at high or tagged addresses: the target is aligned, and near the link.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    private bool IsNear(byte* target) => (((ulong)target - (ulong)edge + Reach) & ~((2 * Reach) - Size)) == 0;
}
