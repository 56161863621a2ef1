using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Support;

/// <summary>
/// Memory for the allocator's own tables, kept and counted apart from the blocks. Small tables are cut from shared
/// mappings, and only <see cref="Dispose"/> frees them. Each large table has a mapping to itself.
/// </summary>
internal unsafe struct SideMemory
{
    private const nuint SharedMappingSize = 64 * Bytes.KiB;
    private const nuint LargestSharedTable = 40 * Bytes.KiB;

    private Mapping* _mappings;
    private byte* _next;
    private byte* _end;
    private bool _isConfined;

    /// <summary>Every byte set aside for tables.</summary>
    public nuint Size { get; private set; }

    /// <summary>The first in the list of its mappings, or null.</summary>
    public readonly Mapping* Mappings => _mappings;

    /// <summary>From now on, takes every table from this range, and so makes no system call.</summary>
    public void Confine(byte* start, byte* end)
    {
        _isConfined = true;
        _next = Bytes.RoundUp(start, Bytes.CacheLine);
        _end = end > _next ? end : _next;
    }

    /// <summary>Gives up the unused end of the confined range, and returns its start.</summary>
    public byte* YieldRest() => _end = _next;

    /// <summary>Gives zeroed memory that starts on a cache line, or null.</summary>
    public void* Take(nuint size)
    {
        size = Bytes.RoundUp(size, Bytes.CacheLine);
        if (_isConfined)
            return TakeConfined(size);
        if (size > LargestSharedTable)
            return Map(Pages.RoundUp(Bytes.CacheLine + size));

        if (size > Bytes.Between(_next, _end))
        {
            byte* fresh = Map(SharedMappingSize);
            if (fresh == null)
                return null;
            _next = fresh;
            _end = fresh + SharedMappingSize - Bytes.CacheLine;
        }

        _next += size;
        return _next - size;
    }

    /// <summary>Frees a table, if it has a mapping to itself.</summary>
    public void Return(void* table, nuint size)
    {
        if (size <= LargestSharedTable || _isConfined)
            return;

        var mapping = (Mapping*)((byte*)table - Bytes.CacheLine);
        ref Mapping* link = ref _mappings;
        while (link != mapping)
            link = ref link->Next;
        link = mapping->Next;
        Size -= mapping->Length;
        Pages.Unmap(mapping, mapping->Length);
    }

    /// <summary>Frees every table.</summary>
    public void Dispose()
    {
        while (_mappings != null)
        {
            Mapping* mapping = _mappings;
            _mappings = mapping->Next;
            Pages.Unmap(mapping, mapping->Length);
        }
        _next = _end = null;
        Size = 0;
    }

    private byte* TakeConfined(nuint size)
    {
        if (size > Bytes.Between(_next, _end))
            return null;
        Bytes.Clear(_next, size);
        Size += size;
        _next += size;
        return _next - size;
    }

    private byte* Map(nuint length)
    {
        var mapping = (Mapping*)Pages.Map(length);
        if (mapping == null)
            return null;

        *mapping = new Mapping { Next = _mappings, Length = length };
        _mappings = mapping;
        Annotations.Hide(mapping, length);
        Size += length;
        return (byte*)mapping + Bytes.CacheLine;
    }

    /// <summary>The first cache line of each mapping.</summary>
    public struct Mapping
    {
        public Mapping* Next;
        public nuint Length;
    }
}
