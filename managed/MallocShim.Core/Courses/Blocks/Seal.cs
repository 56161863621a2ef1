namespace MallocShim.Core.Courses.Blocks;

/// <summary>
/// A heap's keyed hash of a live block's address and size, stored in the header. It distinguishes a real header from a
/// user's bytes, even from a copy of another header, without a side table. This catches mistakes, not attacks.
/// </summary>
internal readonly unsafe struct Seal(ulong key)
{
    public const int Bits = 22;

    private const ulong GoldenRatio = 0x9E3779B97F4A7C15;

    private static ulong s_created;

    /// <summary>A new key, unlike that of any other heap, even an earlier one at the same address.</summary>
    public static Seal Create(void* heap)
    {
        ulong mixed = ((Interlocked.Increment(ref s_created) * GoldenRatio) ^ (ulong)heap) * GoldenRatio;
        return new Seal(((mixed ^ (mixed >> 32)) * GoldenRatio) | 1);
    }

    /// <summary>
    /// A seal that refuses every header written under this one, or under the 2^22 - 2 before it. A header lies at an
    /// odd multiple of 8, so each step adds the same odd number to its hash.
    /// </summary>
    public Seal Next() => new(key + ((1UL << (64 - Bits)) / Block.HeaderSize));

    public ulong Over(ulong value) => (value * key) >> (64 - Bits);
}
