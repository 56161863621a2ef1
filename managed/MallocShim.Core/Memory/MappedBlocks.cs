using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Memory;

/// <summary>
/// Very large blocks, each a mapping of its own. They have no header: a table holds their lengths. Unmapping can take
/// long, so it is left to the caller, for after it has let its lock go.
/// </summary>
internal unsafe struct MappedBlocks
{
    private const nuint FirstThreshold = Bytes.MiB;
    private const nuint HighestThreshold = 32 * Bytes.MiB;

    // Advice keeps the kernel from joining a block's mapping to its neighbours', and so may add two mappings.
    private const int MostAdvised = 500;

    private static int s_countInProcess;

    public AddressMap Lengths;
    public bool MayBeHuge;

    private nuint _threshold;
    private bool _isThresholdFixed;
    private nuint? _mostBlocks;

    // Of the block that was freed last, if the program had filled it.
    private nuint _filledLength;

    public nuint Size { get; private set; }

    public nuint PeakSize { get; private set; }

    public nuint PeakCount { get; private set; }

    /// <summary>Whether a request that no free block fits should be mapped, rather than grow the heap.</summary>
    [MethodImpl(AggressiveInlining)]
    public readonly bool Wants(nuint request) =>
        request >= (_isThresholdFixed || _threshold != 0 ? _threshold : FirstThreshold)
        && Lengths.Count < (_mostBlocks ?? nuint.MaxValue);

    /// <summary>Whether a block that grows to this size should be mapped, so that it is never copied again.</summary>
    public readonly bool WantsGrown(nuint request) =>
        request > Pages.LargestPiece && Wants(_isThresholdFixed ? request : nuint.MaxValue);

    /// <summary>Lets only so many blocks have mappings at one time.</summary>
    public void Limit(nuint blocks) => _mostBlocks = blocks;

    public void FixThreshold(nuint threshold)
    {
        _threshold = threshold;
        _isThresholdFixed = true;
    }

    /// <summary>
    /// Maps a block, or gives null. One that was asked for as zeros is likely to stay so in large part.
    /// </summary>
    public void* Allocate(nuint request, nuint alignment, bool zeroed, ref Footprint footprint, ref SideMemory memory)
    {
        nuint length = Pages.RoundUp(Math.Max(request, 1));
        byte* start = footprint.HasRoomFor(length) && Lengths.MakeRoom(ref memory)
            ? Pages.MapAligned(length, alignment)
            : null;
        if (start == null)
            return null;

        // A filled block vouches for one more, of the size that a growing array would take next.
        if (length <= 4 * _filledLength && !zeroed)
            Advise(start, length);
        _filledLength = 0;
        Add(start, length, ref footprint);
        return start;
    }

    /// <summary>Records a mapping. The table must have room.</summary>
    public void Add(byte* start, nuint length, ref Footprint footprint)
    {
        Check(start, length);
        Lengths.Add(start, length);
        Interlocked.Increment(ref s_countInProcess);
        PeakCount = Math.Max(PeakCount, Lengths.Count);
        Count(0, length, ref footprint);
    }

    /// <returns>The pages to unmap.</returns>
    public AddressMap.Entry Free(AddressMap.Entry* block, ref Footprint footprint)
    {
        AddressMap.Entry pages = *block;
        bool isFilled = pages.Size >= HugePages.Size && Density.LooksWritten(pages.Address, pages.Size);
        _filledLength = isFilled ? pages.Size : 0;

        // A size that is freed tends to come again, and a new mapping faults its pages in anew.
        if (!_isThresholdFixed && pages.Size >= _threshold && pages.Size <= HighestThreshold)
            _threshold = Math.Max(FirstThreshold, pages.Size + 1);

        Count(pages.Size, 0, ref footprint);
        Lengths.Remove(block);
        Interlocked.Decrement(ref s_countInProcess);
        return pages;
    }

    /// <returns>The pages to unmap, which are none unless they are a quarter of the block.</returns>
    public AddressMap.Entry Shrink(AddressMap.Entry* block, nuint request, ref Footprint footprint)
    {
        nuint length = Pages.RoundUp(request);
        nuint surplus = block->Size - length;
        if (surplus <= block->Size / 4)
            return default;

        Count(block->Size, length, ref footprint);
        block->Size = length;
        return new AddressMap.Entry { Address = block->Address + length, Size = surplus };
    }

    /// <summary>Grows a block without copying it, though it may move. Gives null if it cannot.</summary>
    public void* Grow(AddressMap.Entry* block, nuint request, ref Footprint footprint)
    {
        // Room to spare costs only addresses, and keeps growth in small steps from making a system call for each page.
        nuint length = Pages.RoundUp(request);
        void* roomy = Remap(block, Math.Max(length, Pages.RoundUp(block->Size + (block->Size / 4))), ref footprint);
        return roomy != null ? roomy : Remap(block, length, ref footprint);
    }

    public readonly void Dispose()
    {
        Interlocked.Add(ref s_countInProcess, -(int)Lengths.Count);
        for (AddressMap.Entry* block = Lengths.First; block < Lengths.End; block++)
        {
            if (block->Address != null)
                Pages.UnmapInPieces(block->Address, block->Size);
        }
    }

    private static void Check(byte* start, nuint length)
    {
        Checker.Forbid(start, length);
        Checker.AddRoots(start, length);
    }

    private void* Remap(AddressMap.Entry* block, nuint length, ref Footprint footprint)
    {
        nuint oldLength = block->Size;
        byte* start = footprint.HasRoomFor(length - oldLength) ? Pages.Remap(block->Address, oldLength, length) : null;
        if (start == null)
            return null;

        Checker.Forget(block->Address, oldLength);
        Check(start, length);

        // A filled block vouches for a few times its size. The new pages have inherited any earlier advice.
        if (length <= 4 * oldLength && Density.LooksWritten(start, oldLength))
            Advise(start, length);
        else if (MayBeHuge && s_countInProcess < MostAdvised)
            Pages.AvoidHuge(start, length);

        Count(oldLength, length, ref footprint);
        Lengths.Remove(block);
        Lengths.Add(start, length);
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
        Size += newLength - oldLength;
        PeakSize = Math.Max(PeakSize, Size);
    }
}
