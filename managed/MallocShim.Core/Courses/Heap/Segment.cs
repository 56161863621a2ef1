using MallocShim.Core.Base.Os;
using MallocShim.Core.Courses.Blocks;

namespace MallocShim.Core.Courses.Heap;

/// <summary>
/// One contiguous range of a heap's memory: padding that aligns the first payload, the blocks, and an end marker. It
/// holds at least one block, and ends on a multiple of 16. Nothing merges across segments.
/// </summary>
internal unsafe struct Segment
{
    public byte* Start;
    public byte* End;

    /// <summary>Whether its pages are a mapping of the heap's own, and not the break's or a caller's.</summary>
    public bool IsMapped;

    /// <summary>The heap that owns it, in a list that has the segments of several heaps.</summary>
    public void* Owner;

    public readonly nuint Size => Bytes.Between(Start, End);

    public readonly Block First => FirstBlockFrom(Start);

    public readonly Block EndMarker => Block.OfPayload(End);

    /// <summary>The last block if it is free, else the end marker: where new memory joins on.</summary>
    public readonly Block FreeTail => EndMarker.FollowsFree ? EndMarker.Previous.CheckedFree() : EndMarker;

    public static Block FirstBlockFrom(byte* start) =>
        Block.OfPayload(Bytes.RoundUp(start + Block.HeaderSize, Block.Alignment));
}
