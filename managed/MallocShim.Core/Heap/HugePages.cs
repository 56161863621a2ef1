using MallocShim.Core.Os;

namespace MallocShim.Core.Heap;

/// <summary>
/// Decides when a heap gets 2 MiB pages. Page faults and TLB misses are much of the time on a large heap, but a huge
/// page is resident as a whole, which would swell a small process.
/// </summary>
internal unsafe struct HugePages
{
    public const nuint Size = 2 * Bytes.MiB;

    private const nuint LargeHeap = 16 * Bytes.MiB;

    // Larger blocks may well lie untouched, and must not become resident for that.
    private const nuint LargestDenseBlock = 128 * Bytes.KiB;

    public bool Allowed;

    /// <summary>
    /// A heap that grows exactly touches each huge page's range before it owns all of it, so the kernel gives it
    /// small pages. This joins them once the range is complete.
    /// </summary>
    public readonly void AfterExactGrowth(Segment* segment, byte* oldEnd)
    {
        byte* boundary = Bytes.RoundDown(segment->End, Size);
        if (Allowed && boundary > oldEnd && segment->Size >= LargeHeap
            && Bytes.Between(oldEnd, segment->End) <= LargestDenseBlock)
        {
            Pages.JoinIntoHuge(boundary - Size, Size);
        }
    }
}
