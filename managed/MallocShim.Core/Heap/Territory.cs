using MallocShim.Core.Blocks;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;

namespace MallocShim.Core.Heap;

/// <summary>The memory that a heap has taken, and how it takes more.</summary>
internal unsafe struct Territory
{
    public Segments Segments;
    public SideMemory SideMemory;
    public SourceRule Rule;
    public CallerBuffer Buffer;
    public HugePages HugePages;

    private ProgramBreak _break;
    private Reservation _reservation;

    public nuint PeakSize { get; private set; }

    private readonly bool MayUseBreak =>
        Rule == SourceRule.BreakOnly || (Rule == SourceRule.BreakWhileAlone && Threads.IsSingle);

    /// <summary>Takes exactly the bytes that are missing for a segment to end in a free block of this size.</summary>
    /// <param name="size">More than any free block has.</param>
    /// <param name="indexes">They list the block.</param>
    /// <param name="isNew">False if a free block grew, true if there is one block more.</param>
    /// <returns>The block; or none, with nothing changed.</returns>
    public Block Grow(nuint size, ref Indexes indexes, out bool isNew)
    {
        isNew = false;
        if (!Segments.MakeRoom(ref SideMemory))
            return Block.None;
        if (Rule == SourceRule.BufferOnly)
            return Grow(ref Buffer, size, ref indexes, ref isNew);

        Block block = MayUseBreak ? Grow(ref _break, size, ref indexes, ref isNew) : Block.None;
        if (block.Exists || Rule == SourceRule.BreakOnly)
            return block;

        block = Grow(ref _reservation, size, ref indexes, ref isNew);
        return block.Exists || !_reservation.Renew(size + Block.Alignment, Segments.Size)
            ? block
            : Grow(ref _reservation, size, ref indexes, ref isNew);
    }

    /// <summary>Gives back all the memory of a heap that does not use the break.</summary>
    public void Dispose()
    {
        if (Rule == SourceRule.MappingsOnly)
        {
            for (Segment* segment = Segments.First; segment < Segments.End; segment++)
                Pages.Unmap(segment->Start, segment->Size);
            _reservation.Dispose();
        }
        SideMemory.Dispose();
    }

    private Block Grow<TSource>(ref TSource source, nuint size, ref Indexes indexes, ref bool isNew)
        where TSource : struct, IMemorySource
    {
        byte* start = source.Frontier;
        if (start == null)
            return Block.None;

        Segment* segment = Segments.EndingAt(start);
        bool joins = segment != null && segment->Size + size < Block.SizeLimit;
        Block block = joins ? segment->FreeTail : Segment.FirstBlockFrom(start);
        byte* end = block.At(size).Payload;
        if (!source.AdvanceTo(end))
            return Block.None;
        if (!indexes.Cover(start, end, ref SideMemory))
        {
            _ = source.Frontier == end && source.RetreatTo(start);
            return Block.None;
        }

        isNew = !joins || block.IsEndMarker;
        if (!isNew)
            indexes.Remove(block, block.Size);
        if (joins)
            Segments.MoveEnd(segment, end);
        else
            segment = Segments.Add(start, end);
        PeakSize = Math.Max(PeakSize, Segments.Size);

        segment->EndMarker.MarkEnd();
        block.MarkFree(size);
        indexes.Add(block, size);
        HugePages.AfterExactGrowth(segment, start);
        return block;
    }
}
