using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;

namespace MallocShim.Core.Base.Os;

/// <summary>Units, rounding and bulk moves. Every alignment is a power of two.</summary>
internal static unsafe class Bytes
{
    public const nuint KiB = 1024;
    public const nuint MiB = 1024 * KiB;
    public const nuint GiB = 1024 * MiB;
    public const nuint CacheLine = 64;

    // Up to this size, a call to libc costs more than the work.
    private const nuint ShortBlock = 64;

    public static nuint RoundUp(nuint value, nuint alignment) => (value + alignment - 1) & ~(alignment - 1);

    public static byte* RoundUp(byte* address, nuint alignment) => (byte*)RoundUp((nuint)address, alignment);

    public static byte* RoundDown(byte* address, nuint alignment) => (byte*)((nuint)address & ~(alignment - 1));

    public static byte* Min(byte* first, byte* second) => first < second ? first : second;

    public static byte* Max(byte* first, byte* second) => first > second ? first : second;

    public static nuint Between(void* start, void* end) => (nuint)end - (nuint)start;

    /// <summary>How far an amount exceeds a limit; 0 if it does not.</summary>
    public static nuint Beyond(nuint amount, nuint limit) => amount - Math.Min(amount, limit);

    /// <summary>The product; on overflow, the largest value, so that a request for it fails.</summary>
    [MethodImpl(AggressiveInlining)]
    public static nuint SaturatingProduct(nuint count, nuint size) =>
        (count | size) >> 32 != 0 && count != 0 && size > nuint.MaxValue / count ? nuint.MaxValue : count * size;

    public static void Clear(void* start, nuint length) => Libc.Memset(start, 0, length);

    /// <summary>
    /// Clears the first bytes of a block. The length may be rounded up to a multiple of 16, so the block must have room
    /// for that.
    /// </summary>
    /// <returns>The block.</returns>
    [MethodImpl(AggressiveInlining)]
    public static void* ClearBlock(void* block, nuint length)
    {
        if (length - 1 >= ShortBlock)
            return ClearLongBlock(block, length);

        // Four stores that may overlap, so that no branch depends on the length.
        nuint last = (length - 1) & ~15u;
        nuint half = (last / 2) & 16;
        Vector128<byte>.Zero.Store((byte*)block);
        Vector128<byte>.Zero.Store((byte*)block + half);
        Vector128<byte>.Zero.Store((byte*)block + last - half);
        Vector128<byte>.Zero.Store((byte*)block + last);
        return block;
    }

    /// <summary>
    /// Copies between two blocks. Like <see cref="ClearBlock"/>, it may round the length up to a multiple of 16.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static void CopyBlock(void* from, void* to, nuint length)
    {
        if (length - 1 >= ShortBlock)
        {
            Copy(from, to, length);
            return;
        }

        nuint last = (length - 1) & ~15u;
        nuint half = (last / 2) & 16;
        Vector128.Load((byte*)from).Store((byte*)to);
        Vector128.Load((byte*)from + half).Store((byte*)to + half);
        Vector128.Load((byte*)from + last - half).Store((byte*)to + last - half);
        Vector128.Load((byte*)from + last).Store((byte*)to + last);
    }

    /// <summary>Copies; the two ranges may overlap.</summary>
    public static void Copy(void* from, void* to, nuint length) => Libc.Memmove(to, from, length);

    [MethodImpl(NoInlining)]
    private static void* ClearLongBlock(void* block, nuint length) => Libc.Memset(block, 0, length);

    /// <summary>A <c>u8</c> literal as a C string. The compiler puts a zero after every such literal.</summary>
    public static byte* CString(ReadOnlySpan<byte> literal) =>
        (byte*)Unsafe.AsPointer(ref MemoryMarshal.GetReference(literal));
}
