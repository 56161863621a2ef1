using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;

namespace MallocShim.Core.Diagnostics;

/// <summary>The layout of <c>mallocshim_stats</c>, which documents each field. Add fields only at the end.</summary>
internal struct Statistics
{
    public nuint StructSize;
    public nuint HeapBytes;
    public nuint PeakHeapBytes;
    public nuint Segments;
    public nuint LiveBytes;
    public nuint LiveBlocks;
    public nuint FreeBytes;
    public nuint FreeBlocks;
    public nuint LargestFreeBytes;
    public nuint SideTableBytes;
    public nuint MappedBytes;
    public nuint MappedBlocks;

    /// <summary>The first figure for fragmentation: free bytes / heap bytes.</summary>
    public readonly double FreeShare => HeapBytes == 0 ? 0 : (double)FreeBytes / HeapBytes;

    /// <summary>The second: 1 - largest free payload / all free payload.</summary>
    public readonly double Scatter =>
        LargestFreeBytes == 0 ? 0 : 1 - ((double)(LargestFreeBytes - Block.HeaderSize) / (FreeBytes - (FreeBlocks * Block.HeaderSize)));

    public static void Read(ref SharedHeap heap, out Statistics result)
    {
        using var held = heap.Lock.Enter();
        ref BlockHeap blocks = ref heap.Blocks;
        result.StructSize = (nuint)Unsafe.SizeOf<Statistics>();
        result.HeapBytes = blocks.Territory.Size;
        result.PeakHeapBytes = blocks.Territory.PeakSize;
        result.Segments = blocks.Territory.Segments.Count;
        result.MappedBytes = blocks.Territory.MappedBytes;
        result.MappedBlocks = heap.Mapped.Lengths.Count;
        result.LiveBytes = blocks.LiveBytes + result.MappedBytes;
        result.LiveBlocks = blocks.LiveCount + result.MappedBlocks;
        result.FreeBytes = blocks.FreeBytes;
        result.FreeBlocks = blocks.FreeCount;
        result.LargestFreeBytes = blocks.LargestFreeSize;
        result.SideTableBytes = blocks.Territory.SideMemory.Size;
    }
}
