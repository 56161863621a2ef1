using MallocShim.Core.Os;

namespace MallocShim.Core.Memory;

/// <summary>
/// Decides where a heap gets 2 MiB pages. Page faults and TLB misses are much of the time on a large heap, but a huge
/// page is resident as a whole, so each is asked for on fresh evidence that its memory will be dense.
/// </summary>
/// <remarks>
/// Blocks of up to a page are dense by nature. The request that makes a heap grow is a fair sample of its bytes, so a
/// small one is evidence enough. For a larger one, the memory that was handed out last must look written.
/// </remarks>
internal unsafe struct HugePages
{
    public const nuint Size = 2 * Bytes.MiB;

    // The last huge page may be nearly unused, and from this size it is at most an eighth of the heap.
    private const nuint LargeHeap = 8 * Size;

    // The range that was withdrawn last, which the next return often lies in.
    private byte* _withdrawnStart;
    private byte* _withdrawnEnd;

    /// <summary>Whether any have been asked for.</summary>
    public bool AreInUse { get; private set; }

    public bool AreAllowed { get; private set; }

    /// <summary>Lets the heap use huge pages, on kernels where they are 2 MiB.</summary>
    public void Allow() => AreAllowed = Pages.Size == 4 * Bytes.KiB;

    /// <summary>Whether memory for a request should be huge.</summary>
    /// <param name="heapSize">The heap's size so far.</param>
    /// <param name="blockSize">The size of the blocks that the program will get from it.</param>
    /// <param name="usedStart">The start of the used memory just before it.</param>
    /// <param name="usedEnd">The end of that.</param>
    public readonly bool Suit(nuint heapSize, nuint blockSize, byte* usedStart, byte* usedEnd)
    {
        nuint evidence = Math.Max(blockSize, Size);
        return AreAllowed && heapSize >= LargeHeap
            && (blockSize <= Pages.Size
                || (Bytes.Between(usedStart, usedEnd) >= evidence
                    && Density.LooksWritten(usedEnd - evidence, evidence)));
    }

    /// <summary>Asks for the huge pages that lie wholly in a range.</summary>
    public void Advise(byte* start, byte* end)
    {
        start = Bytes.RoundUp(start, Size);
        end = Bytes.RoundDown(end, Size);
        if (start >= end)
            return;
        Pages.PreferHuge(start, Bytes.Between(start, end));
        AreInUse = true;
        _withdrawnEnd = null;
    }

    /// <summary>
    /// Keeps the kernel from filling a range again that is about to be given back. Advice goes by whole huge pages, as
    /// far as they lie in the segment, because the kernel allows a process only so many changes of it.
    /// </summary>
    public void Withdraw(byte* start, byte* end, byte* segmentStart, byte* segmentEnd)
    {
        start = Bytes.Max(Bytes.RoundDown(start, Size), Bytes.RoundUp(segmentStart, Size));
        end = Bytes.Min(Bytes.RoundUp(end, Size), Bytes.RoundDown(segmentEnd, Size));
        if (start >= end || (start >= _withdrawnStart && end <= _withdrawnEnd))
            return;
        Pages.AvoidHuge(start, Bytes.Between(start, end));
        _withdrawnStart = start;
        _withdrawnEnd = end;
    }

    /// <summary>
    /// A heap that grows exactly touches each huge page's range before it owns all of it, so the kernel gives it
    /// small pages. This joins them when a request has completed the range.
    /// </summary>
    public readonly void JoinBehind(byte* segmentStart, byte* oldEnd, byte* end, nuint request)
    {
        byte* boundary = Bytes.RoundDown(end, Size);
        if (boundary > oldEnd
            && Suit(Bytes.Between(segmentStart, end), Math.Min(request, Size), segmentStart, boundary))
        {
            Pages.JoinIntoHuge(boundary - Size, Size);
        }
    }
}
