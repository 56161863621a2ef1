using MallocShim.Core.Heap;
using MallocShim.Core.Os;

namespace MallocShim.Core.Memory;

/// <summary>
/// Decides when a heap gets 2 MiB pages. Page faults and TLB misses are much of the time on a large heap, but a huge
/// page is resident as a whole, which would swell a small process or one that leaves its blocks untouched.
/// </summary>
internal unsafe struct HugePages
{
    public const nuint Size = 2 * Bytes.MiB;

    // Larger blocks may well lie untouched, and must not become resident for that.
    private const nuint LargestDenseBlock = 128 * Bytes.KiB;

    private bool _allowed;
    private nuint _largeHeap;
    private nuint _nextReview;

    /// <summary>Whether the heap now grows by whole huge pages.</summary>
    public bool InUse { get; private set; }

    /// <summary>Lets the heap use huge pages from the given size, on kernels where they are 2 MiB.</summary>
    public void Allow(nuint largeHeap)
    {
        _allowed = Pages.Size == 4 * Bytes.KiB;
        _nextReview = _largeHeap = largeHeap;
    }

    /// <summary>Asks for huge pages among the whole pages of a range.</summary>
    public static void Advise(byte* start, byte* end)
    {
        start = Bytes.RoundUp(start, Pages.Size);
        if (start + Pages.Size <= end)
            Pages.PreferHuge(start, Bytes.Between(start, Bytes.RoundDown(end, Pages.Size)));
    }

    /// <summary>Turns huge pages on once the heap is large and the program uses most of it.</summary>
    public void Review(ref Segments segments)
    {
        if (!_allowed || InUse || segments.Size < _nextReview)
            return;

        InUse = Kernel.PageFaults * Pages.Size >= segments.Size / 2;
        _nextReview = segments.Size + (segments.Size / 2);

        // This matters when pages that went back to the system are used again.
        for (Segment* segment = segments.First; InUse && segment < segments.End; segment++)
            Advise(segment->Start, segment->End);
    }

    /// <summary>
    /// A heap that grows exactly touches each huge page's range before it owns all of it, so the kernel gives it
    /// small pages. This joins them once the range is complete.
    /// </summary>
    public readonly void AfterExactGrowth(Segment* segment, byte* oldEnd)
    {
        byte* boundary = Bytes.RoundDown(segment->End, Size);
        if (_allowed && boundary > oldEnd && segment->Size >= _largeHeap
            && Bytes.Between(oldEnd, segment->End) <= LargestDenseBlock)
        {
            Pages.JoinIntoHuge(boundary - Size, Size);
        }
    }

    /// <summary>
    /// Asks for huge pages in a block's own mapping, past a start that stays small in case it is all that is used.
    /// </summary>
    public readonly void AdviseMapping(byte* start, nuint length)
    {
        if (!_allowed || length < 2 * Size)
            return;

        // A range that has a small page keeps to small pages. Advising only part would split the mapping, and
        // mremap cannot move a split one.
        Volatile.Write(ref *start, *start);
        Pages.PreferHuge(start, length);
    }
}
