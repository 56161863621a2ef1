using MallocShim.Core.Base.Os;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Rutgers;
using MallocShim.Core.Heaps.Inspection;

namespace MallocShim.Core.Tools.Watching;

/// <summary>The report's figures for the memory at one time: the heap's, the fixed arena's, or their sum.</summary>
internal unsafe struct Moment
{
    public nuint HeapBytes;
    public nuint PeakHeapBytes;
    public nuint FreeBytes;
    public nuint LargestFreeBytes;
    private nuint _freePayload;
    private nuint _largestFreePayload;

    /// <summary>Fragmentation as free bytes / heap bytes.</summary>
    public readonly double FreeShare => HeapBytes == 0 ? 0 : (double)FreeBytes / HeapBytes;

    /// <summary>Fragmentation as 1 - largest free payload / all free payload.</summary>
    public readonly double Scatter => _largestFreePayload == 0 ? 0 : 1 - ((double)_largestFreePayload / _freePayload);

    public void Read(in FixedArena arena)
    {
        HeapBytes = PeakHeapBytes = Bytes.Between(arena.Start, arena.Last + Tag.Size);
        FreeBytes = LargestFreeBytes = _freePayload = _largestFreePayload = 0;
        for (byte* block = arena.First; block <= arena.Last; block = arena.After(block))
        {
            if (!Tag.At(block).IsLive)
                AddFree(arena.PayloadSize(block) + Tag.Size, 1, arena.PayloadSize(block) + Tag.Size, Tag.Size);
        }
    }

    public void Add(in Statistics heap)
    {
        HeapBytes += heap.HeapBytes;
        PeakHeapBytes += heap.PeakHeapBytes;
        AddFree(heap.FreeBytes, heap.FreeBlocks, heap.LargestFreeBytes, Block.HeaderSize);
    }

    private void AddFree(nuint bytes, nuint blocks, nuint largest, nuint headerSize)
    {
        FreeBytes += bytes;
        LargestFreeBytes = Math.Max(LargestFreeBytes, largest);
        _freePayload += bytes - (blocks * headerSize);
        _largestFreePayload = Math.Max(_largestFreePayload, Bytes.Beyond(largest, headerSize));
    }
}
