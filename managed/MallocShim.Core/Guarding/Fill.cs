using System.Runtime.Intrinsics;
using MallocShim.Core.Os;

namespace MallocShim.Core.Guarding;

/// <summary>Bytes that the program must not touch hold one value, so that a write to them shows later.</summary>
internal static unsafe class Fill
{
    // Eight of these make no valid address, so following a pointer in a freed block faults.
    private const byte Value = 0xDB;

    public static void Write(byte* start, byte* end) => Libc.Memset(start, Value, Bytes.Between(start, end));

    /// <summary>The first byte that has changed, or null.</summary>
    public static byte* FirstChanged(byte* start, byte* end)
    {
        while (start + Vector128<byte>.Count <= end && Vector128.Load(start) == Vector128.Create(Value))
            start += Vector128<byte>.Count;
        while (start < end && *start == Value)
            start++;
        return start < end ? start : null;
    }

    /// <summary>Looks at the bytes after a block, and then at those before it.</summary>
    public static Finding CheckAround(BlockRecord block, byte* before, byte* after)
    {
        byte* changed = FirstChanged(block.End, after);
        return new Finding(Touch.EarlierWrite, changed != null ? changed : FirstChanged(before, block.Start), block);
    }
}
