using System.Runtime.InteropServices;

namespace MallocShim.Core.Base.Os;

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

/// <summary>A program header, <c>Elf64_Phdr</c>.</summary>
internal readonly record struct ElfSegment(
    uint Type, uint Flags, nuint Offset, nuint Address, nuint Unused, nuint FileSize, nuint Size, nuint Alignment)
{
    public const uint Loaded = 1;
    public const uint Dynamic = 2;
    public const uint Note = 4;
    public const uint FrameIndex = 0x6474E550;
}

/// <summary>An entry of an image's dynamic segment, which says where the loader's tables are.</summary>
internal readonly record struct DynamicEntry(nuint Tag, nuint Value)
{
    public const nuint Hash = 4;
    public const nuint Names = 5;
    public const nuint Symbols = 6;
    public const nuint Soname = 14;
    public const nuint Debug = 21;
    public const nuint GnuHash = 0x6FFFFEF5;
    public const nuint Versions = 0x6FFFFFF0;
}

internal readonly record struct ElfSymbol(uint Name, byte Info, byte Unused, ushort Section, nuint Value, nuint Size)
{
    /// <summary>Whether the symbol is defined in this object, and is not local.</summary>
    public bool IsExported => Section != 0 && Info >> 4 != 0;

    /// <summary>Whether the symbol is an ifunc: its value is a resolver, which returns the definition.</summary>
    public bool IsIndirect => (Info & 15) == 10;
}

/// <summary>A note's header and name. Every note that the library reads has a name of three letters.</summary>
internal readonly unsafe record struct ElfNote(uint NameLength, uint Length, uint Type, uint Name)
{
    private const nuint NameOffset = 12;

    /// <summary>The contents of the note with this name and type in a mapped segment; or null.</summary>
    public static byte* Find(byte* bias, ElfSegment* segment, uint name, uint type, out uint length)
    {
        nuint alignment = Math.Max(segment->Alignment, sizeof(uint));
        byte* end = bias + segment->Address + segment->Size;
        for (var note = (ElfNote*)(bias + segment->Address); segment->Type == ElfSegment.Note && note + 1 <= end;)
        {
            byte* contents = Bytes.RoundUp((byte*)note + NameOffset + note->NameLength, alignment);
            length = note->Length;
            if (note->Type == type && note->Name == name && contents + length <= end)
                return contents;
            note = (ElfNote*)Bytes.RoundUp(contents + length, alignment);
        }

        length = 0;
        return null;
    }
}
