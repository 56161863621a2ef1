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
    public Footprint Footprint;
    public IdleBlocks Idle;

    private ProgramBreak _break;
    private Reservation _reservation;

    /// <summary>What memory is given back in multiples of, where there is a choice.</summary>
    public readonly nuint Unit => HugePages.AreInUse ? HugePages.Size : Pages.Size;

    private readonly bool MayUseBreak =>
        Rule is SourceRule.BreakOnly or SourceRule.BreakThenMappings
        || (Rule == SourceRule.BreakWhileAlone && Threads.IsSingle);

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

        Block block = MayUseBreak ? Grow(ref _break, size, growth, ref indexes, ref isNew) : Block.None;
        if (block.Exists || Rule == SourceRule.BreakOnly)
            return block;

        block = Grow(ref _reservation, size, growth, ref indexes, ref isNew);
        nuint segmentSize = size + Block.Alignment;
        return block.Exists || !Footprint.HasRoomFor(segmentSize) || !_reservation.Renew(segmentSize, Segments.Size)
            ? block
            : Grow(ref _reservation, size, growth, ref indexes, ref isNew);
    }

    /// <summary>Gives back the free end of each segment that can shrink.</summary>
    /// <param name="indexes">They list the free blocks.</param>
    /// <param name="pad">About so many bytes stay. Without it, the dirty pages stay, and one step.</param>
    /// <returns>Whether any segment shrank.</returns>
    public bool Shrink(ref Indexes indexes, nuint? pad = null)
    {
        bool hasShrunk = false;
        for (Segment* segment = Segments.First; segment < Segments.End; segment++)
        {
            // The free block stays, however small, so that the segment is never empty.
            Block tail = segment->FreeTail;
            if ((pad ?? SmallStep) >= tail.Size)
                continue;
            PageRange dirty = IdleBlocks.DirtyPagesOf(tail);
            byte* end = tail.At(Math.Max(pad ?? SmallStep, Block.MinSize)).Payload;
            if (!pad.HasValue)
                end = Bytes.RoundUp(dirty.IsEmpty ? end : Bytes.Max(end, dirty.End), Unit);
            end = Bytes.RoundUp(end, Pages.Size);
            if (end + Pages.Size > segment->End)
                continue;

            Idle.Untrack(tail);
            if (Retreat(segment, end))
            {
                Checker.Forget(end, Bytes.Between(end, segment->End));
                HugePages.Advised.Forget(end, Bytes.RoundUp(segment->End, Pages.Size));
                indexes.Remove(tail, tail.Size);
                Footprint.Count(Bytes.Between(end, segment->End), 0);
                Segments.MoveEnd(segment, end);
                Close(segment, tail, ref indexes);
                hasShrunk = true;
            }
            Idle.Track(tail, dirty, asOldest: true);
        }
        return hasShrunk;
    }

    /// <summary>Gives back pages of a segment, so that no huge page brings them in again.</summary>
    public void Discard(PageRange pages)
    {
        WithdrawHugePages(pages);
        Pages.Discard(pages.Start, pages.Size);
    }

    /// <summary>
    /// For a block in purged memory: asks for huge pages again, on the same evidence as when the heap grows. For small
    /// slots it asks ahead, before a header touches the next ones.
    /// </summary>
    public void AdviseReuse(Block block, bool hasSmallSlots)
    {
        byte* end = hasSmallSlots && block.Next.IsFree
            ? Bytes.Min(block.Next.Address + (2 * HugePages.Size), block.Next.Next.Payload)
            : block.Next.Payload;
        byte* usedStart = Segments.Holding(block.Address)->Start;
        if (HugePages.Suit(Segments.Size, hasSmallSlots ? 0 : block.Size, usedStart, block.Address))
            HugePages.Advise(block.Address, end, ref SideMemory);
    }

    public void WithdrawHugePages(PageRange pages)
    {
        if (Rule != SourceRule.BufferOnly && !pages.IsEmpty && Segments.Holding(pages.Start) is var segment)
            HugePages.Withdraw(pages.Start, pages.End, segment->Start, segment->End, ref SideMemory);
    }

    /// <summary>Gives back all the memory of a heap that does not use the break.</summary>
    public void Dispose()
    {
        if (Rule == SourceRule.MappingsOnly)
        {
            for (Segment* segment = Segments.First; segment < Segments.End; segment++)
                Pages.UnmapInPieces(segment->Start, segment->Size);
            _reservation.Dispose();
        }
        HugePages.Advised.Dispose();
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

        // Huge pages are decided on as the heap enters each, before anything touches it.
        byte* needed = block.At(size).Payload;
        bool isHuge = growth != Growth.Exact && needed > Bytes.RoundUp(start, HugePages.Size)
            && HugePages.Suit(
                Segments.Size, growth == Growth.InStepsForSmallSlots ? 0 : size, joins ? segment->Start : block.Address,
                block.Address);

        // Small steps count from the segment's start, so that its size does not hang on where the kernel put it. After
        // a larger block, the end marker shares a page with the next header.
        byte* origin = Bytes.RoundDown(joins ? segment->Start : start, Pages.Size);
        byte* wanted = growth == Growth.Exact ? needed
            : isHuge ? Bytes.RoundUp(needed, HugePages.Size)
            : origin + Bytes.RoundUp(Bytes.Between(origin, needed), size < SmallStep ? SmallStep : Pages.Size);
        byte* end = Advance(ref source, start, needed, wanted);
        if (end == null)
            return Block.None;
        if (!indexes.Cover(start, end, ref SideMemory))
        {
            _ = source.Frontier == end && source.RetreatTo(start);
            return Block.None;
        }

        if (Checker.IsOn && Rule != SourceRule.BufferOnly)
            Check(start, end, joins);
        if (Rule != SourceRule.BufferOnly)
            HugePages.AdviseGrowth(start, end, isHuge, ref SideMemory);

        isNew = !joins || block.IsEndMarker;
        PageRange dirty = isNew ? default : Idle.Untrack(block);
        if (!isNew)
            indexes.Remove(block, block.Size);
        if (joins)
            Segments.MoveEnd(segment, end);
        else
            (segment = Segments.Add(start, end))->IsMapped = end == _reservation.Frontier;
        Footprint.Count(0, Bytes.Between(start, end));

        Close(segment, block, ref indexes);
        if (growth == Growth.Exact)
        {
            HugePages.JoinBehind(segment->Start, start, end, size);
        }
        else if (size < Zeroing.WorthSparing)
        {
            Idle.Account.NoteTaken(Bytes.Between(start, end));
        }
        else
        {
            // Small blocks are quicker to cut from an untracked block. A large one gains from knowing what is zero.
            PageRange oldTags = PageRange.Around(start - Block.HeaderSize - Block.TrailerSize, start)
                .Within(IdleBlocks.UnusedPagesOf(block));
            Checker.ClearUnseen(oldTags);
            Idle.Track(block, dirty);
        }
        return block;
    }

    /// <returns>The new frontier, at or past the one needed; or null.</returns>
    private readonly byte* Advance<TSource>(ref TSource source, byte* start, byte* needed, byte* wanted)
        where TSource : struct, IMemorySource
    {
        if (wanted != needed && Footprint.HasRoomFor(Bytes.Between(start, wanted)) && source.AdvanceTo(wanted))
            return wanted;
        return Footprint.HasRoomFor(Bytes.Between(start, needed)) && source.AdvanceTo(needed) ? needed : null;
    }

    private bool Retreat(Segment* segment, byte* end)
    {
        if (segment->End == _reservation.Frontier)
            return _reservation.RetreatTo(end);
        if (!segment->IsMapped)
            return MayUseBreak && segment->End == _break.Frontier && _break.RetreatTo(end);

        Pages.Unmap(end, Bytes.Between(end, segment->End));
        return true;
    }

    /// <summary>Tells the checker of new memory. Each range of roots costs it time, so they reach ahead.</summary>
    private static void Check(byte* start, byte* end, bool joins)
    {
        const nuint Reach = 4 * Bytes.MiB;
        Checker.Forbid(start, Bytes.Between(start, end));
        if (!joins || end > Bytes.RoundUp(start, Reach))
            Checker.AddRoots(start, Bytes.Between(start, Bytes.RoundUp(end, Reach)));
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
