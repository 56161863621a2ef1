using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Heap;

namespace MallocShim.Core.Heaps.Inspection;

/// <summary>
/// A place in a heap of one segment, for a walk that may not map a <see cref="Snapshot"/>. The heap may change between
/// two steps, so a step starts from the last live block that it saw only if that is still live.
/// </summary>
internal unsafe struct Cursor
{
    private Block _lastLive;
    private Block _last;

    /// <summary>The next block of a heap that the caller has locked, or none.</summary>
    public Block Step(ref BlockHeap heap)
    {
        if (heap.Segments.Count == 0)
            return Block.None;

        Block block = heap.IsLive(_lastLive) ? _lastLive : heap.Segments.First->First;
        while (!block.IsEndMarker && block.Address <= _last.Address)
            block = block.Next;
        if (block.IsEndMarker)
            return Block.None;

        _lastLive = block.IsFree ? _lastLive : block;
        return _last = block;
    }
}
