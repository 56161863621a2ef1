namespace MallocShim.Core.Base.Os;

/// <summary>The dynamic symbols of an object that the loader has mapped.</summary>
internal readonly unsafe ref struct SymbolTable(ImageInfo* image)
{
    private const ushort OldVersionFlag = 0x8000;

    private readonly ImageInfo* _image = image;

    /// <summary>The name that programs link the object by; empty if it has none.</summary>
    public byte* Soname =>
        Names + (_image->Find(DynamicEntry.Soname) is var entry && entry != null ? entry->Value : 0);

    private byte* Names => (byte*)_image->Table(DynamicEntry.Names);

    /// <summary>
    /// Whether a C string starts with a prefix. It avoids <c>strncmp</c>, which another preload may wrap.
    /// </summary>
    public static bool StartsWith(byte* name, ReadOnlySpan<byte> prefix)
    {
        foreach (byte letter in prefix)
        {
            if (*name++ != letter)
                return false;
        }
        return true;
    }

    /// <summary>The address of a function that the object exports, or null.</summary>
    public void* Find(byte* name)
    {
        var gnuHash = (uint*)_image->Table(DynamicEntry.GnuHash);
        if (gnuHash != null)
            return FindByHash(name, gnuHash);

        // An object with only a SysV hash table is rare. So take just the symbol count from it, and search linearly.
        var oldHash = (uint*)_image->Table(DynamicEntry.Hash);
        void* found = null;
        for (uint index = 1; found == null && oldHash != null && index < oldHash[1]; index++)
            found = DefinitionAt(index, name);
        return found;
    }

    private void* FindByHash(byte* name, uint* header)
    {
        uint hash = 5381;
        for (byte* letter = name; *letter != 0; letter++)
            hash = (hash * 33) + *letter;

        (uint bucketCount, uint firstHashed, uint filterWords) = (header[0], header[1], header[2]);
        uint* buckets = header + 4 + (2 * filterWords);
        uint* chains = buckets + bucketCount - firstHashed;
        void* found = null;
        for (uint index = bucketCount != 0 ? buckets[hash % bucketCount] : 0; index != 0 && found == null;)
        {
            // The low bit marks the last of a chain.
            found = (chains[index] ^ hash) <= 1 ? DefinitionAt(index, name) : null;
            index = (chains[index] & 1) != 0 ? 0 : index + 1;
        }
        return found;
    }

    private void* DefinitionAt(uint index, byte* name)
    {
        ElfSymbol* symbol = (ElfSymbol*)_image->Table(DynamicEntry.Symbols) + index;
        var versions = (ushort*)_image->Table(DynamicEntry.Versions);
        if (!symbol->IsExported || (versions != null && (versions[index] & OldVersionFlag) != 0))
            return null;

        for (byte* candidate = Names + symbol->Name; *candidate == *name; candidate++, name++)
        {
            if (*name != 0)
                continue;
            byte* address = _image->Base + symbol->Value;
            return symbol->IsIndirect ? ((delegate* unmanaged[SuppressGCTransition]<void*>)address)() : address;
        }
        return null;
    }
}

/// <summary>The start of libc's <c>dl_phdr_info</c>.</summary>
internal unsafe struct ImageInfo
{
    public byte* Base;
    public byte* Path;
    public ElfSegment* Segments;
    public ushort SegmentCount;

    public readonly bool Holds(void* address)
    {
        for (ElfSegment* segment = Segments; segment < Segments + SegmentCount; segment++)
        {
            if (segment->Type == ElfSegment.Loaded && Bytes.Between(Base + segment->Address, address) < segment->Size)
                return true;
        }
        return false;
    }

    public readonly DynamicEntry* Find(nuint tag)
    {
        for (ElfSegment* segment = Segments; segment < Segments + SegmentCount; segment++)
        {
            var entry = (DynamicEntry*)(Base + segment->Address);
            for (; segment->Type == ElfSegment.Dynamic && entry->Tag != 0; entry++)
            {
                if (entry->Tag == tag)
                    return entry;
            }
        }
        return null;
    }

    /// <summary>
    /// The table that a dynamic entry points to, or null. The loader has already added the base to the entry, unless
    /// the dynamic segment is read-only, as the vDSO's is.
    /// </summary>
    public readonly void* Table(nuint tag) =>
        Find(tag) is var entry && entry == null ? null
        : Holds((void*)entry->Value) ? (void*)entry->Value
        : Base + entry->Value;
}
