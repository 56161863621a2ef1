using System.Numerics;
using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>
/// Iterates over the resident pages of address ranges. It reads <c>/proc/self/pagemap</c>, because sandboxes forbid
/// <c>mincore</c>. To bound its work on a large heap, it reads only one window of 16 pages in every
/// <see cref="Stride"/>.
/// </summary>
internal unsafe struct ResidentPages
{
    private const int PagesPerWindow = 16;
    private const long Present = 1L << 63, Exclusive = 1L << 56;

    private ProcFile _file;
    private nuint _mostVisited;
    private long _residentBits;
    private nuint _window;
    private bool _isKnown;
    private Entries _entries;

    /// <summary>How many bytes each visited one stands for.</summary>
    public nuint Stride { get; private set; }

    /// <summary>
    /// A page that was only read is present, but is the kernel's one page of zeros. It looks just like a page that a
    /// fork has shared, so it can be left out only in a process that has had no fork.
    /// </summary>
    public void Open(nuint mostVisited, bool hasForked)
    {
        _residentBits = hasForked ? Present : Present | Exclusive;
        _file = ProcFile.Borrow(ProcName.Pagemap);
        _mostVisited = mostVisited;
    }

    /// <summary>
    /// Chooses the stride for visiting this many bytes. It is odd, so that it does not fall in step with slabs or huge
    /// pages.
    /// </summary>
    public void Expect(nuint bytes) => (Stride, _window) = (((bytes + _mostVisited - 1) / _mostVisited) | 1, 0);

    public readonly void Close() => _file.Dispose();

    /// <summary>Moves on to the next part of a range that lies in one resident page.</summary>
    /// <param name="part">Where to look from, and then where the part starts.</param>
    /// <param name="end">The range's end.</param>
    /// <param name="isLikely">Whether to assume that the range is resident, if the page map cannot be read.</param>
    /// <param name="partEnd">The part's end.</param>
    public bool Next(ref byte* part, byte* end, bool isLikely, out byte* partEnd)
    {
        int pageShift = BitOperations.Log2(Pages.Size);
        for (; part < end; part = partEnd)
        {
            nuint page = (nuint)part >> pageShift, window = page / PagesPerWindow;
            nuint past = window == _window ? 0 : window % Stride;
            partEnd = (byte*)((past == 0 ? page + 1 : (window + Stride - past) * PagesPerWindow) << pageShift);
            if (past == 0 && IsResident(window, page, isLikely))
            {
                partEnd = Bytes.Min(partEnd, end);
                return true;
            }
        }

        partEnd = end;
        return false;
    }

    /// <summary>Estimates a range's resident bytes: those visited, times the stride.</summary>
    public nuint In(byte* start, byte* end, bool isLikely = true)
    {
        nuint bytes = 0;
        for (; Next(ref start, end, isLikely, out byte* partEnd); start = partEnd)
            bytes += Bytes.Between(start, partEnd);
        return bytes * Stride;
    }

    private bool IsResident(nuint window, nuint page, bool isLikely)
    {
        var entries = (long*)Unsafe.AsPointer(ref _entries);
        if (window != _window)
        {
            _window = window;
            _isKnown = _file.ReadAt(window * (nuint)sizeof(Entries), entries, sizeof(Entries)) == sizeof(Entries);
        }
        return _isKnown ? (entries[page % PagesPerWindow] & _residentBits) == _residentBits : isLikely;
    }

    [InlineArray(PagesPerWindow)]
    private struct Entries
    {
        private long _first;
    }
}
