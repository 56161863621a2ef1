using MallocShim.Core.Blocks;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;
using MallocShim.Core.Support;

namespace MallocShim.Core.Heap;

/// <summary>The memory that a heap has taken, and how it takes more and gives some back.</summary>
internal unsafe struct AddressSpace
{
    private const nuint SmallStep = 128 * Bytes.KiB;

    public Segments Segments;
    public SideMemory SideMemory;
    public SourceRule Rule;
    public CallerBuffer Buffer;
    public HugePages HugePages;

    /// <summary>The most that <see cref="Size"/> may be; 0 for no limit.</summary>
    public nuint Limit;

    private ProgramBreak _break;
    private Reservation _reservation;

    /// <summary>The bytes of blocks that have mappings of their own.</summary>
    public nuint MappedBytes { get; private set; }

    public nuint PeakMappedBytes { get; private set; }

    public readonly nuint Size => Segments.Size + MappedBytes;

    public nuint PeakSize { get; private set; }

    private readonly bool MayUseBreak =>
        Rule is SourceRule.BreakOnly or SourceRule.BreakThenMappings
        || (Rule == SourceRule.BreakWhileAlone && Threads.IsSingle);

    public readonly bool HasRoomFor(nuint bytes) => Limit == 0 || bytes <= Limit - Size;

    public void CountMapping(nuint oldLength, nuint newLength)
    {
        MappedBytes += newLength - oldLength;
        PeakMappedBytes = Math.Max(PeakMappedBytes, MappedBytes);
        PeakSize = Math.Max(PeakSize, Size);
    }

    /// <summary>Whether a segment can change its end: nobody has taken the bytes after it.</summary>
    public bool IsAtFrontier(byte* end) =>
        end == _reservation.Frontier || end == Buffer.Frontier || (MayUseBreak && end == _break.Frontier);

    /// <summary>Takes memory, so that a segment ends in a listed free block of at least this size.</summary>
    /// <param name="size">The size wanted.</param>
    /// <param name="growth">Steps give way to exact growth when memory is short.</param>
    /// <param name="indexes">They list the block.</param>
    /// <param name="isNew">False if a free block grew, true if there is one block more.</param>
    /// <returns>The block; or none, with nothing changed.</returns>
    public Block Grow(nuint size, Growth growth, ref Indexes indexes, out bool isNew)
    {
        isNew = false;
        if (growth == Growth.None || !Segments.MakeRoom(ref SideMemory))
            return Block.None;
        if (Rule == SourceRule.BufferOnly)
            return Grow(ref Buffer, size, Growth.Exact, ref indexes, ref isNew);

        if (growth == Growth.InSteps)
            HugePages.Review(ref Segments);
        Block block = MayUseBreak ? Grow(ref _break, size, growth, ref indexes, ref isNew) : Block.None;
        if (block.Exists || Rule == SourceRule.BreakOnly)
            return block;

        block = Grow(ref _reservation, size, growth, ref indexes, ref isNew);
        nuint segmentSize = size + Block.Alignment;
        return block.Exists || !HasRoomFor(segmentSize) || !_reservation.Renew(segmentSize, Segments.Size)
            ? block
            : Grow(ref _reservation, size, growth, ref indexes, ref isNew);
    }

    /// <summary>Gives back the free end of each segment that is at a frontier, but for about so many bytes.</summary>
    /// <returns>Whether any segment shrank.</returns>
    public bool Shrink(nuint keep, nuint granule, ref Indexes indexes) =>
        (MayUseBreak && Shrink(ref _break, keep, granule, ref indexes))
        | Shrink(ref _reservation, keep, granule, ref indexes);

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

    private Block Grow<TSource>(ref TSource source, nuint size, Growth growth, ref Indexes indexes, ref bool isNew)
        where TSource : struct, IMemorySource
    {
        byte* start = source.Frontier;
        if (start == null)
            return Block.None;

        Segment* segment = Segments.EndingAt(start);
        bool joins = segment != null && segment->Size + size + HugePages.Size < Block.SizeLimit;
        Block block = joins ? segment->FreeTail : Segment.FirstBlockFrom(start);
        if (joins && block.Size >= size)
            return block;

        byte* end = Advance(ref source, start, block.At(size).Payload, growth);
        if (end == null)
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
        PeakSize = Math.Max(PeakSize, Size);

        Close(segment, block, ref indexes);
        if (growth == Growth.Exact)
            HugePages.AfterExactGrowth(segment, start);
        return block;
    }

    /// <returns>The new frontier, at or past the one needed; or null.</returns>
    private readonly byte* Advance<TSource>(ref TSource source, byte* start, byte* needed, Growth growth)
        where TSource : struct, IMemorySource
    {
        byte* stepped = Bytes.RoundUp(needed, HugePages.InUse ? HugePages.Size : SmallStep);
        if (growth == Growth.InSteps && HasRoomFor(Bytes.Between(start, stepped)) && source.AdvanceTo(stepped))
        {
            if (HugePages.InUse)
                HugePages.Advise(start, stepped);
            return stepped;
        }
        return HasRoomFor(Bytes.Between(start, needed)) && source.AdvanceTo(needed) ? needed : null;
    }

    private bool Shrink<TSource>(ref TSource source, nuint keep, nuint granule, ref Indexes indexes)
        where TSource : struct, IMemorySource
    {
        Segment* segment = Segments.EndingAt(source.Frontier);
        if (segment == null || keep >= segment->FreeTail.Size)
            return false;

        // The free block stays, however small, so that the segment is never empty.
        Block tail = segment->FreeTail;
        byte* end = Bytes.RoundUp(tail.At(Math.Max(keep, Block.MinSize)).Payload, granule);
        if (end + Pages.Size > segment->End || !source.RetreatTo(end))
            return false;

        indexes.Remove(tail, tail.Size);
        Segments.MoveEnd(segment, end);
        Close(segment, tail, ref indexes);
        return true;
    }

    /// <summary>Makes everything from a block to the segment's end marker one listed free block.</summary>
    private static void Close(Segment* segment, Block tail, ref Indexes indexes)
    {
        nuint size = Bytes.Between(tail.Address, segment->EndMarker.Address);
        segment->EndMarker.MarkEnd();
        tail.MarkFree(size);
        indexes.Add(tail, size, keepsPlace: false);
    }
}
