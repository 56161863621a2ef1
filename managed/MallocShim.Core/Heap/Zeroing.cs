using MallocShim.Core.Os;

namespace MallocShim.Core.Heap;

/// <summary>Makes a new block read as zero, without making pages resident that the program may never use.</summary>
internal static unsafe class Zeroing
{
    /// <summary>Below this size, writing zeros is quicker than finding out whether that is needed.</summary>
    public const nuint WorthSparing = 16 * Bytes.KiB;

    // Below this size, writing zeros is quicker than a system call and the page faults after it.
    private const nuint WorthSampling = 64 * Bytes.KiB;

    /// <param name="heap">The block's heap.</param>
    /// <param name="start">The block.</param>
    /// <param name="length">Its size.</param>
    /// <param name="fresh">Pages that were never used or were purged. Only the part inside the block counts.</param>
    public static void Zero(this ref SharedHeap heap, byte* start, nuint length, PageRange fresh)
    {
        byte* end = start + length;
        fresh = fresh.Within(new PageRange(Bytes.RoundUp(start, Pages.Size), Bytes.RoundUp(end, Pages.Size)));
        if (fresh.IsEmpty)
            fresh = new PageRange(end, end);
        ZeroUsed(ref heap, start, fresh.Start);
        ZeroUsed(ref heap, fresh.End, end);
    }

    /// <summary>Two pages are sampled. If the last user left both blank, the pages are discarded instead.</summary>
    private static void ZeroUsed(ref SharedHeap heap, byte* start, byte* end)
    {
        var pages = PageRange.Inside(start, end);
        bool discards = pages.Size >= WorthSampling && !heap.Blocks.Space.IsInBuffer
            && heap.TrimThreshold < pages.Size && IsBlank(pages.Start + (pages.Size / 4))
            && IsBlank(pages.End - (pages.Size / 4) - 1) && heap.Discard(pages);
        Clear(start, discards ? pages.Start : end);
        Clear(discards ? pages.End : end, end);
    }

    private static bool IsBlank(byte* address) =>
        Bytes.AreZero(Bytes.RoundDown(address, Pages.Size), Bytes.RoundUp(address + 1, Pages.Size));

    /// <summary>
    /// Reading a page does not make it resident. So a range of at most a page is read first, and written only if need
    /// be.
    /// </summary>
    private static void Clear(byte* start, byte* end)
    {
        if (start < end && (end > start + Pages.Size || !Bytes.AreZero(start, end)))
            Bytes.Clear(start, Bytes.Between(start, end));
    }
}
