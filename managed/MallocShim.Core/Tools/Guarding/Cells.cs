using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>
/// The area from which cells are cut, and their records in address order. The area is not reserved. It lies far from
/// where the kernel puts mappings, and only the open pages are mapped. So closed pages count against no limit, and are
/// in no list of mappings and no core file.
/// </summary>
/// <remarks>
/// Someone else may still map pages here, so every mapping is made only if its place is free. Records never move or go
/// away, and lookups need no lock.
/// </remarks>
internal unsafe struct Cells
{
    // Room for the largest quarantine many times over, in cells of every size.
    private const ulong LargestArea = 32UL << 30;

    private byte* _start;
    private byte* _frontier;
    private byte* _mappedEnd;
    private nint _end;

    /// <summary>The records. They lie just past the area.</summary>
    public Cell* First { get; private set; }

    public Cell* End => (Cell*)Volatile.Read(ref _end);

    public readonly PageRange RecordPages => new((byte*)First, _mappedEnd);

    public readonly nuint AreaSize => Bytes.Between(_start, First);

    /// <summary>
    /// Places the area a quarter of the way up to a recent mapping. The kernel fills the address space from that
    /// mapping on, and programs and their breaks lie near the bottom or two thirds of the way up.
    /// </summary>
    public void Open(void* recentMapping)
    {
        // The first page is in no cell, so that the first cell has a guard page before it, as every later one does.
        _start = Bytes.RoundUp((byte*)((nuint)recentMapping / 4), Pages.Size);
        _frontier = _start + Pages.Size;
        _mappedEnd = _start + Pages.RoundUp((nuint)Math.Min(LargestArea, (nuint)recentMapping / 16));
        First = (Cell*)_mappedEnd;
        _end = (nint)First;
    }

    public readonly bool MayHold(void* address) => Bytes.Between(_start, address) < AreaSize;

    /// <summary>The cell that contains an address, or null.</summary>
    public Cell* At(void* address)
    {
        Cell* low = First, end = End;
        for (Cell* high = end; low < high;)
        {
            Cell* middle = low + ((nuint)(high - low) / 2);
            if (middle->GuardPage + Pages.Size <= address)
                low = middle + 1;
            else
                high = middle;
        }
        return low < end && address >= low->Start ? low : null;
    }

    /// <summary>Cuts a closed cell, or gives null. The caller holds the guard's lock.</summary>
    public Cell* Add(int order)
    {
        Cell* cell = End;
        byte* guardPage = _frontier + (Pages.Size << order);
        if (guardPage >= First || (cell + 1 > _mappedEnd && !TryMapRecords()))
            return null;

        cell->GuardPage = guardPage;
        cell->Order = order;
        _frontier = guardPage + Pages.Size;
        Volatile.Write(ref _end, (nint)(cell + 1));
        return cell;
    }

    private bool TryMapRecords()
    {
        bool isMapped = Pages.TryMapAt(_mappedEnd, Pages.Size, populates: true);
        _mappedEnd += isMapped ? Pages.Size : 0;
        return isMapped;
    }
}
