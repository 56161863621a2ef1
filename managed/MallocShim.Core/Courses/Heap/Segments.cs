using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;

namespace MallocShim.Core.Courses.Heap;

/// <summary>A heap's segments, in address order. They say which memory is ours to read.</summary>
internal unsafe struct Segments
{
    // The blocks of the segment that was used last, which nearly every pointer falls in.
    private byte* _recentFirst;
    private nuint _recentSpan;

    private SideList<Segment> _list;

    public readonly Segment* First => _list.Items;

    public readonly Segment* End => _list.End;

    public readonly nuint Count => _list.Count;

    /// <summary>Every byte taken from the heap's sources.</summary>
    public nuint Size { get; private set; }

    /// <summary>The part of <see cref="Size"/> that is blocks, rather than padding and end markers.</summary>
    public nuint BlockBytes { get; private set; }

    /// <summary>
    /// Whether the block's header lies in the segment that was used last. If so, room is the distance to the end
    /// marker.
    /// </summary>
    public readonly bool RecentHolds(Block block, out nuint room)
    {
        nuint offset = Bytes.Between(_recentFirst, block.Address);
        room = _recentSpan - offset;
        return offset < _recentSpan;
    }

    /// <summary>The segment that an address lies in, or null.</summary>
    public readonly Segment* Holding(void* address)
    {
        nuint index = _list.CountUpTo(address);
        return index != 0 && address < First[index - 1].End ? First + index - 1 : null;
    }

    /// <summary>As <see cref="Holding"/>, and the segment becomes the recent one.</summary>
    public Segment* Find(void* address)
    {
        Segment* segment = Holding(address);
        if (segment != null)
            Remember(segment);
        return segment;
    }

    public Segment* EndingAt(byte* address) =>
        Find(address - 1) is var segment && segment != null && segment->End == address ? segment : null;

    public bool MakeRoom(ref SideMemory memory) => _list.MakeRoom(ref memory);

    /// <summary>Records a new segment, after <see cref="MakeRoom"/>.</summary>
    public Segment* Add(byte* start, byte* end)
    {
        Invariant.Holds(Holding(start) == null && Holding(end - 1) == null, "segments do not overlap"u8);
        Segment* segment = _list.Insert(_list.CountUpTo(start));
        segment->Start = segment->End = start;
        BlockBytes -= Bytes.Between(start, segment->First.Payload);
        MoveEnd(segment, end);
        return segment;
    }

    public void Remove(Segment* segment)
    {
        Size -= segment->Size;
        BlockBytes -= Bytes.Between(segment->First.Address, segment->EndMarker.Address);
        _recentSpan = 0;
        _list.Remove(segment);
    }

    public void MoveEnd(Segment* segment, byte* end)
    {
        nuint change = Bytes.Between(segment->End, end); // Wraps around when the segment shrinks.
        Size += change;
        BlockBytes += change;
        segment->End = end;
        Remember(segment);
    }

    private void Remember(Segment* segment)
    {
        _recentFirst = segment->First.Address;
        _recentSpan = Bytes.Between(_recentFirst, segment->EndMarker.Address);
    }
}
