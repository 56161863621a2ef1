namespace MallocShim.Core.Os;

/// <summary>The small library that the kernel maps into every process. No preload can wrap its functions.</summary>
internal static unsafe class Vdso
{
    private const nuint ImageAddress = 33; // AT_SYSINFO_EHDR
    private const nuint NamesTag = 5;
    private const nuint SymbolsTag = 6;

    /// <summary>A function's address; null if there is no such function, or no such library.</summary>
    public static void* Find(ReadOnlySpan<byte> name)
    {
        var image = (byte*)Libc.GetAuxiliaryValue(ImageAddress);
        if (image == null)
            return null;

        byte* origin = null;
        DynamicEntry* entry = null;
        var segments = (ElfSegment*)(image + ((ElfHeader*)image)->SegmentsOffset);
        for (ElfSegment* segment = segments; segment < segments + ((ElfHeader*)image)->SegmentCount; segment++)
        {
            if (segment->Type == ElfSegment.Loaded && origin == null)
                origin = image + segment->Offset - segment->Address;
            else if (segment->Type == ElfSegment.Dynamic)
                entry = (DynamicEntry*)(image + segment->Offset);
        }

        byte* names = null;
        Symbol* symbol = null;
        for (; entry != null && entry->Tag != 0; entry++)
        {
            if (entry->Tag == NamesTag)
                names = origin + entry->Value;
            else if (entry->Tag == SymbolsTag)
                symbol = (Symbol*)(origin + entry->Value);
        }

        // The kernel's linker scripts put the names straight after the symbols.
        for (; symbol != null && symbol + 1 <= names; symbol++)
        {
            if (IsNamed(names + symbol->Name, name))
                return origin + symbol->Value;
        }
        return null;
    }

    private static bool IsNamed(byte* candidate, ReadOnlySpan<byte> name)
    {
        foreach (byte letter in name)
        {
            if (*candidate++ != letter)
                return false;
        }
        return *candidate == 0;
    }

    private readonly record struct DynamicEntry(nuint Tag, nuint Value);

    private readonly record struct Symbol(uint Name, uint Kind, nuint Value, nuint Size);
}
