using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Memory;

/// <summary>
/// Decides where a heap gets 2 MiB pages. They save page faults and TLB misses, but each is resident as a whole. So
/// each is asked for only on recent evidence that the program will fill it.
/// </summary>
/// <remarks>
/// Blocks of up to a page leave no page untouched. The request that makes a heap grow is a fair sample of what the heap
/// holds, so a small request is evidence enough. For a larger one, the memory that was handed out last must look
/// written.
/// </remarks>
internal unsafe struct HugePages
{
    public const nuint Size = 2 * Bytes.MiB;

    // The last huge page is half unused on average, which a smaller heap would feel.
    private const nuint LargeHeap = 2 * Size;

    /// <summary>Whether any have been asked for.</summary>
    public bool AreInUse { get; private set; }

    public bool AreAllowed { get; set; }

    /// <summary>Whether the kernel has huge pages of this size.</summary>
    public static bool AreAvailable => Pages.Size == 4 * Bytes.KiB && !HugePageMode.IsNever;

    /// <summary>Whether memory for a request should be huge.</summary>
    /// <param name="heapSize">The heap's size so far.</param>
    /// <param name="blockSize">The size of the blocks that the program will get from it.</param>
    /// <param name="usedStart">The start of the used memory just before it.</param>
    /// <param name="usedEnd">The end of that.</param>
    public readonly bool AreWorthwhile(nuint heapSize, nuint blockSize, byte* usedStart, byte* usedEnd)
    {
        nuint evidence = Math.Max(blockSize, Size);
        return AreAllowed && heapSize >= LargeHeap
            && (blockSize <= Pages.Size
                || (Bytes.Between(usedStart, usedEnd) >= evidence
                    && Density.LooksWritten(usedEnd - evidence, evidence)));
    }

    /// <summary>Asks for the huge pages that lie wholly in a range.</summary>
    public void Advise(ref AdviceMap advised, byte* start, byte* end, ref SideMemory memory)
    {
        advised.Set(Bytes.RoundUp(start, Size), Bytes.RoundDown(end, Size), Advice.Huge, ref memory);
        AreInUse = true;
    }

    /// <summary>
    /// Makes a huge page of a range that has filled up in small ones. The kernel would do that even where huge pages
    /// are turned off, hence the check.
    /// </summary>
    public void Collapse(ref AdviceMap advised, byte* start, ref SideMemory memory)
    {
        if (!AreInUse || !HugePageMode.IsAllowed || advised.At(start) == Advice.Huge)
            return;
        Advise(ref advised, start, start + Size, ref memory);
        Pages.CollapseToHuge(start, Size);
    }
}
