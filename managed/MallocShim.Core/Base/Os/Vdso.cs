namespace MallocShim.Core.Base.Os;

/// <summary>The small library that the kernel maps into every process. No preload can wrap its functions.</summary>
internal static unsafe class Vdso
{
    private const nuint ImageAddress = 33; // AT_SYSINFO_EHDR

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
        ElfSymbol* symbol = null;
        for (; entry != null && entry->Tag != 0; entry++)
        {
            if (entry->Tag == DynamicEntry.Names)
                names = origin + entry->Value;
            else if (entry->Tag == DynamicEntry.Symbols)
                symbol = (ElfSymbol*)(origin + entry->Value);
        }

        // The kernel's linker scripts put the names straight after the symbols.
        for (; symbol != null && symbol + 1 <= names; symbol++)
        {
            if (SymbolTable.StartsWith(names + symbol->Name, name) && names[symbol->Name + name.Length] == 0)
                return origin + symbol->Value;
        }
        return null;
    }
}
