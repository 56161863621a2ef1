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

    /// <summary>Fills in every figure, from a heap that the caller has locked.</summary>
    public void Read(ref BlockHeap heap)
    {
        HeapBytes = heap.Territory.Segments.Size;
        PeakHeapBytes = heap.Territory.PeakSize;
        Segments = heap.Territory.Segments.Count;
        LiveBytes = heap.LiveBytes;
        LiveBlocks = heap.LiveCount;
        FreeBytes = heap.FreeBytes;
        FreeBlocks = heap.FreeCount;
        LargestFreeBytes = heap.LargestFreeSize;
        SideTableBytes = heap.Territory.SideMemory.Size;
    }
}
