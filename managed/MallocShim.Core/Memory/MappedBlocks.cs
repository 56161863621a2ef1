using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Memory;

/// <summary>
/// Very large blocks, each a mapping of its own. They have no header: a table holds their lengths. Unmapping can take
/// long, so the caller does it, after it has released its lock.
/// </summary>
internal unsafe struct MappedBlocks
{
    private const nuint FirstThreshold = Bytes.MiB;
    private const nuint HighestThreshold = 32 * Bytes.MiB;

    // Advice keeps the kernel from joining a block's mapping to its neighbours', and so may add two mappings.
    private const int MostAdvised = 500;

    private static int s_countInProcess;

    /// <summary>From each block's address to its length.</summary>
    public AddressMap Lengths;
    public Footprint Total;
    public bool MayBeHuge;

    /// <summary>The smallest request to map, if the program has set that.</summary>
    public nuint? FixedThreshold;

    /// <summary>How many blocks may have mappings at one time, if the program has set that.</summary>
    public nuint? MostBlocks;

    // The threshold when none is set. It rises past each size that is freed.
    private nuint _threshold;

    // The length of the block that was freed last, if the program had filled it; else 0.
    private nuint _filledLength;

    public nuint PeakCount { get; private set; }

    /// <summary>Whether a request that no free block fits should be mapped, rather than grow the heap.</summary>
    [MethodImpl(AggressiveInlining)]
    public readonly bool Wants(nuint request) =>
        request >= (FixedThreshold ?? Math.Max(_threshold, FirstThreshold))
        && Lengths.Count < (MostBlocks ?? nuint.MaxValue);

    /// <summary>Whether a block that grows to this size should be mapped, so that it is never copied again.</summary>
    public readonly bool WantsGrown(nuint request) =>
        request > Pages.LargestPiece && Wants(FixedThreshold.HasValue ? request : nuint.MaxValue);

    /// <summary>
    /// Maps a block, or gives null. A zeroed block gets no huge pages, since much of it is often never written.
    /// </summary>
    public void* Allocate(nuint request, nuint alignment, bool zeroed, ref Footprint footprint, ref SideMemory memory)
    {
        nuint length = Pages.RoundUp(Math.Max(request, 1));
        byte* start = footprint.HasRoomFor(length) && Lengths.MakeRoom(ref memory)
            ? Pages.MapAligned(length, alignment)
            : null;
        if (start == null)
            return null;

        // If the program filled the last block, it will probably fill the next one too, up to four times the size.
        if (length <= 4 * _filledLength && !zeroed)
            Advise(start, length);
        _filledLength = 0;
        Add(start, length, ref footprint);
        return start;
    }

    /// <summary>Records a mapping. The table must have room.</summary>
    public void Add(byte* start, nuint length, ref Footprint footprint)
    {
        Checker.Forbid(start, length);
        Checker.AddRoots(start, length);
        Lengths.Add(start, length);
        Interlocked.Increment(ref s_countInProcess);
        PeakCount = Math.Max(PeakCount, Lengths.Count);
        Count(0, length, ref footprint);
    }

    /// <returns>The pages to unmap.</returns>
    public PageRange Free(AddressMap.Entry* block, ref Footprint footprint)
    {
        nuint length = block->Value;
        _filledLength = length >= HugePages.Size && Density.LooksWritten(block->Address, length) ? length : 0;

        // A size that is freed tends to come again, and a new mapping faults its pages in anew.
        if (length <= HighestThreshold)
            _threshold = Math.Max(_threshold, length + 1);
        return Remove(block, ref footprint);
    }

    /// <returns>The pages to unmap. There are none unless the block shrinks by more than a quarter.</returns>
    public PageRange Shrink(AddressMap.Entry* block, nuint request, ref Footprint footprint)
    {
        (nuint oldLength, nuint length) = (block->Value, Pages.RoundUp(request));
        if (oldLength - length <= oldLength / 4)
            return default;

        Count(oldLength, length, ref footprint);
        block->Value = length;
        return new PageRange(block->Address + length, block->Address + oldLength);
    }

    /// <summary>Grows a block without copying it, though it may move. Gives null if it cannot.</summary>
    public void* Grow(AddressMap.Entry* block, nuint request, ref Footprint footprint)
    {
        // Room to spare costs only addresses, and keeps growth in small steps from making a system call for each page.
        nuint length = Pages.RoundUp(request);
        void* roomy = Remap(block, Math.Max(length, Pages.RoundUp(block->Value + (block->Value / 4))), ref footprint);
        return roomy != null ? roomy : Remap(block, length, ref footprint);
    }

    public readonly void Dispose()
    {
        Interlocked.Add(ref s_countInProcess, -(int)Lengths.Count);
        for (AddressMap.Entry* block = Lengths.First; block < Lengths.End; block++)
        {
            if (block->Address != null)
                Pages.UnmapInPieces(block->Address, block->Value);
        }
    }

    private PageRange Remove(AddressMap.Entry* block, ref Footprint footprint)
    {
        var pages = new PageRange(block->Address, block->Address + block->Value);
        Count(pages.Size, 0, ref footprint);
        Lengths.Remove(block);
        Interlocked.Decrement(ref s_countInProcess);
        return pages;
    }

    private void* Remap(AddressMap.Entry* block, nuint length, ref Footprint footprint)
    {
        nuint oldLength = block->Value;
        byte* start = footprint.HasRoomFor(length - oldLength) ? Pages.Remap(block->Address, oldLength, length) : null;
        if (start == null)
            return null;

        Checker.Unpoison(Remove(block, ref footprint).Start, oldLength);
        Add(start, length, ref footprint);

        // A filled block will probably fill up to four times its size. The new pages have inherited any earlier advice.
        if (length <= 4 * oldLength && Density.LooksWritten(start, oldLength))
            Advise(start, length);
        else if (MayBeHuge && s_countInProcess < MostAdvised)
            Pages.AvoidHuge(start, length);
        return start;
    }

    // Advice for a part would split the mapping, and mremap cannot move a split one.
    private readonly void Advise(byte* start, nuint length)
    {
        if (MayBeHuge && length >= 2 * HugePages.Size && s_countInProcess < MostAdvised)
            Pages.PreferHuge(start, length);
    }

    private void Count(nuint oldLength, nuint newLength, ref Footprint footprint)
    {
        footprint.Count(oldLength, newLength);
        Total.Count(oldLength, newLength);
    }
}
