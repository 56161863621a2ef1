namespace MallocShim.Core.Tools.Profiling;

/// <summary>Reads the numbers and pointers of <c>.eh_frame</c>, which the loader has mapped.</summary>
internal unsafe struct DwarfReader(byte* start)
{
    public byte* Next = start;

    public byte ReadByte() => *Next++;

    [MethodImpl(AggressiveInlining)]
    public T Read<T>()
        where T : unmanaged => Unsafe.ReadUnaligned<T>((Next += sizeof(T)) - sizeof(T));

    public long ReadUnsigned() => ReadLeb128(out _);

    public long ReadSigned()
    {
        long value = ReadLeb128(out int bits);
        return bits < 64 ? value << (64 - bits) >> (64 - bits) : value;
    }

    /// <summary>
    /// Reads a value in a <c>DW_EH_PE</c> encoding. The caller adds the base, if the encoding has one.
    /// </summary>
    public long ReadEncoded(byte encoding)
    {
        const int IsSigned = 8;
        bool isSigned = (encoding & IsSigned) != 0;
        return (encoding & 7) switch
        {
            1 => isSigned ? ReadSigned() : ReadUnsigned(),
            2 => isSigned ? Read<short>() : Read<ushort>(),
            3 => isSigned ? Read<int>() : Read<uint>(),
            _ => Read<long>(),
        };
    }

    /// <summary>Skips a block of bytes that is prefixed by its length.</summary>
    /// <returns>A reader of the block.</returns>
    public DwarfReader SkipBlock()
    {
        long length = ReadUnsigned();
        return new DwarfReader((Next += length) - length);
    }

    private long ReadLeb128(out int bits)
    {
        long value = 0;
        bits = 0;
        do
        {
            value |= (long)(*Next & 0x7f) << bits;
            bits += 7;
        }
        while (ReadByte() >= 0x80);
        return value;
    }
}
