using System.Runtime.InteropServices;

namespace MallocShim.Core.Os;

/// <summary>The first bytes of a 64-bit ELF image in memory.</summary>
[StructLayout(LayoutKind.Explicit)]
internal readonly struct ElfHeader
{
    public const uint ExpectedMagic = 0x464C457F;

    [FieldOffset(0)]
    public readonly uint Magic;

    [FieldOffset(32)]
    public readonly nuint SegmentsOffset;

    [FieldOffset(56)]
    public readonly ushort SegmentCount;
}

/// <summary>An entry of an image's table of segments.</summary>
internal readonly record struct ElfSegment(
    uint Type, uint Flags, nuint Offset, nuint Address, nuint Unused, nuint FileSize, nuint Size, nuint Alignment)
{
    public const uint Loaded = 1;
    public const uint Dynamic = 2;
    public const uint Note = 4;
}
