using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Memory;

/// <summary>
/// A private stand-in for the program break: a reserved range of addresses, made usable as the frontier passes.
/// It lets a heap in mappings grow by exact amounts and stay in one piece.
/// </summary>
/// <remarks>
/// The constructor wraps a buffer that the heap's owner supplies. In a buffer, the frontier may only advance.
/// </remarks>
internal unsafe struct Reservation(byte* buffer, byte* bufferEnd)
{
    private const nuint SmallestRange = 64 * Bytes.MiB;
    private const nuint CommitStep = 256 * Bytes.KiB;

    private byte* _committed = bufferEnd;
    private byte* _end = bufferEnd;

    /// <summary>Where the next bytes will start; null if there is no range yet.</summary>
    public byte* Frontier { get; private set; } = buffer;

    /// <summary>Takes the bytes from the frontier up to the end, or changes nothing.</summary>
    public bool AdvanceTo(byte* end)
    {
        byte* committed = end > _committed ? Bytes.Min(Bytes.RoundUp(end, CommitStep), _end) : _committed;
        if (end > _end || (end > _committed && !Pages.Commit(_committed, Bytes.Between(_committed, committed))))
            return false;
        _committed = committed;
        Frontier = end;
        return true;
    }

    /// <summary>Gives back the bytes from the end up to the frontier, or changes nothing.</summary>
    public bool RetreatTo(byte* end)
    {
        byte* firstPage = Bytes.RoundUp(end, Pages.Size);
        if (firstPage < _committed && !Pages.Decommit(firstPage, Bytes.Between(firstPage, _committed)))
            return false;
        _committed = firstPage;
        Frontier = end;
        return true;
    }

    /// <summary>
    /// Moves on to a new range that has the bytes needed. Ranges grow with the heap, so there are few of them. If the
    /// address space is limited, a range is the larger of the heap's size and a 1024th of the limit, but at most a 16th
    /// of the limit.
    /// </summary>
    /// <remarks>
    /// The kernel tends to put a new range below the old ones, which changes what first fit chooses. So a heap that has
    /// a limit reserves all of it if it can, and stays in one piece.
    /// </remarks>
    public bool Renew(nuint needed, nuint heapSize, nuint heapLimit)
    {
        nuint limit = Pages.AddressSpaceLimit;
        nuint wanted = limit == nuint.MaxValue
            ? Math.Max(SmallestRange, 4 * heapSize)
            : Math.Min(Math.Max(Math.Min(SmallestRange, limit / 1024), heapSize), limit / 16);
        needed = Pages.RoundUp(needed);
        nuint whole = limit == nuint.MaxValue ? Pages.RoundUp(heapLimit) : 0;
        return (whole > Math.Max(wanted, needed) && MoveTo(whole, needed))
            || (wanted > needed && MoveTo(Pages.RoundUp(wanted), needed)) || MoveTo(needed, needed);
    }

    /// <summary>Unmaps the pages that no segment has reached.</summary>
    public readonly void Dispose()
    {
        byte* unused = Bytes.RoundUp(Frontier, Pages.Size);
        if (unused < _end)
            Pages.Unmap(unused, Bytes.Between(unused, _end));
    }

    private bool MoveTo(nuint length, nuint needed)
    {
        byte* start = Pages.Reserve(length);
        if (start == null)
            return false;

        // The system may have the addresses but not the memory. Find that out before giving up the old range.
        if (!Pages.Commit(start, needed))
        {
            Pages.Unmap(start, length);
            return false;
        }

        Dispose();
        this = new Reservation(start, start + needed) { _end = start + length };
        return true;
    }
}
