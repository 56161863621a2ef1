using System.Runtime.Intrinsics;
using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>
/// Fills red zones and freed blocks with one byte value, so that a stray write to them can be found later.
/// </summary>
internal static unsafe class Fill
{
    // A word of these is not a valid address, so following a pointer that was read from a freed block faults.
    private const byte Value = 0xDB;

    public static void Write(byte* start, byte* end) => Libc.Memset(start, Value, Bytes.Between(start, end));

    /// <summary>
    /// Whether a word is an address that was made of fill bytes. Its low bytes may have had an offset added, and arm64
    /// drops its top byte.
    /// </summary>
    public static bool IsSourceOf(nuint address) => (uint)(address >> 24) == Value * 0x01010101u;

    /// <summary>Whether both ends of a range can be read. The program may have closed its own block's pages.</summary>
    public static bool IsReadable(byte* start, byte* end) =>
        Kernel.IsReadable((int*)start) && (Pages.AreInSamePage(start, Bytes.Between(start, end) - 1)
            || Kernel.IsReadable((int*)end - 1));

    /// <summary>The first byte that has changed, or null.</summary>
    public static byte* FirstChanged(byte* start, byte* end)
    {
        while (start + Vector128<byte>.Count <= end && Vector128.Load(start) == Vector128.Create(Value))
            start += Vector128<byte>.Count;
        while (start < end && *start == Value)
            start++;
        return start < end ? start : null;
    }

    /// <summary>
    /// Checks a block's red zones, whose outer bounds are given: first the one after it, then the one before.
    /// </summary>
    public static Finding CheckAround(BlockRecord block, byte* before, byte* after)
    {
        byte* changed = FirstChanged(block.End, after);
        return new Finding(Touch.EarlierWrite, changed != null ? changed : FirstChanged(before, block.Start), block);
    }
}
