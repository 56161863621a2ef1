using MallocShim.Native;

namespace MallocShim;

/// <summary>The state of a heap at one moment. Byte counts include the blocks' headers.</summary>
public sealed record HeapStatistics
{
    private const long HeaderSize = 8;

    internal HeapStatistics(in mallocshim_stats native)
    {
        HeapBytes = (long)native.heap_bytes;
        PeakHeapBytes = (long)native.peak_heap_bytes;
        ResidentBytes = (long)native.resident_bytes;
        LiveBytes = (long)native.live_bytes;
        LiveBlocks = (long)native.live_blocks;
        FreeBytes = (long)native.free_bytes;
        FreeBlocks = (long)native.free_blocks;
        LargestFreeBytes = (long)native.largest_free_bytes;
        SideTableBytes = (long)native.side_table_bytes;
    }

    /// <summary>
    /// Everything taken from the system for blocks, even where the pages have been given back and only the addresses
    /// remain. It is what a limit applies to.
    /// </summary>
    public long HeapBytes { get; }

    /// <summary>The most that <see cref="HeapBytes"/> has been.</summary>
    public long PeakHeapBytes { get; }

    /// <summary>
    /// The part of <see cref="HeapBytes"/> that takes up memory: all but the pages that have been given back, or are
    /// known to be unused. A live block counts in full, whether or not it has been written.
    /// </summary>
    public long ResidentBytes { get; }

    /// <summary>The bytes of the blocks that the program holds.</summary>
    public long LiveBytes { get; }

    /// <summary>How many blocks the program holds.</summary>
    public long LiveBlocks { get; }

    /// <summary>The bytes of the free blocks.</summary>
    public long FreeBytes { get; }

    /// <summary>How many blocks are free.</summary>
    public long FreeBlocks { get; }

    /// <summary>The bytes of the largest free block.</summary>
    public long LargestFreeBytes { get; }

    /// <summary>The bytes set aside for indexes and other tables; not part of <see cref="HeapBytes"/>.</summary>
    public long SideTableBytes { get; }

    /// <summary>The first figure for fragmentation: free bytes / heap bytes.</summary>
    public double FreeShare => HeapBytes == 0 ? 0 : (double)FreeBytes / HeapBytes;

    /// <summary>The second figure for fragmentation: 1 - largest free payload / all free payload.</summary>
    public double Scatter =>
        LargestFreeBytes == 0
            ? 0
            : 1 - ((double)(LargestFreeBytes - HeaderSize) / (FreeBytes - (FreeBlocks * HeaderSize)));
}
