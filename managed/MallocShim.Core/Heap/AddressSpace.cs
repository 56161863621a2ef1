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
    public Reservation Range;
    public HugePages HugePages;
    public Footprint Footprint;
    public IdleBlocks Idle;

    /// <summary>Memory is given back in multiples of this, where there is a choice.</summary>
    public readonly nuint Unit => HugePages.AreInUse ? HugePages.Size : Pages.Size;

    public readonly bool IsInBuffer => Rule == SourceRule.BufferOnly;

    private readonly bool MayUseBreak =>
        Rule is SourceRule.BreakOnly or SourceRule.BreakThenMappings
        || (Rule == SourceRule.BreakWhileAlone && Threads.IsSingle);

    /// <summary>Whether a segment can change its end: nobody has taken the bytes after it.</summary>
    public readonly bool IsAtFrontier(byte* end) =>
        end == Range.Frontier || (MayUseBreak && end == ProgramBreak.Frontier);

    /// <summary>Takes memory, so that a segment ends in a listed free block of at least this size.</summary>
    /// <param name="size">The size wanted.</param>
    /// <param name="growth">How much to take. When memory is short, steps fall back to exact growth.</param>
    /// <param name="indexes">The indexes, to which the block is added.</param>
    /// <param name="blockCount">
    /// The heap's count of blocks. It goes up by one, unless an existing free block grew.
    /// </param>
    /// <returns>The block; or none, with nothing changed.</returns>
    public Block Grow(nuint size, Growth growth, ref Indexes indexes, ref nuint blockCount)
    {
        if (growth == Growth.None || !Segments.MakeRoom(ref SideMemory))
            return Block.None;

        Block block = MayUseBreak ? Grow(inBreak: true, size, growth, ref indexes, ref blockCount) : Block.None;
        if (!block.Exists && Rule != SourceRule.BreakOnly)
            block = Grow(inBreak: false, size, IsInBuffer ? Growth.Exact : growth, ref indexes, ref blockCount);
        bool renews = !block.Exists && Rule is not (SourceRule.BreakOnly or SourceRule.BufferOnly)
            && Footprint.HasRoomFor(size + Block.Alignment)
            && Range.Renew(size + Block.Alignment, Segments.Size, Footprint.Limit);
        return renews ? Grow(inBreak: false, size, growth, ref indexes, ref blockCount) : block;
    }

    /// <summary>Gives back the free end of each segment that can shrink.</summary>
    /// <param name="indexes">The indexes of the free blocks.</param>
    /// <param name="pad">
    /// About so many free bytes stay. Without a pad, the dirty pages stay, and at least one step of growth.
    /// </param>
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
                Checker.Unpoison(end, Bytes.Between(end, segment->End));
                indexes.Remove(tail, tail.Size);
                Footprint.Count(Bytes.Between(end, segment->End), 0);
                Segments.MoveEnd(segment, end);
                EndWithFreeBlock(segment, tail, ref indexes);
                hasShrunk = true;
            }
            Idle.Track(tail, dirty, asOldest: true);
        }
        return hasShrunk;
    }

    /// <summary>
    /// Purges pages of a segment, and keeps the kernel from filling them again as part of a huge page.
    /// </summary>
    public void Discard(PageRange pages)
    {
        WithdrawHugePages(pages);
        Pages.Discard(pages.Start, pages.Size);
    }

    /// <summary>
    /// For a block that was cut from purged memory: asks for huge pages again, on the same evidence as when the heap
    /// grows. For small slots it also covers the next two huge pages, before a header is written to them.
    /// </summary>
    public void AdviseReuse(Block block, bool hasSmallSlots)
    {
        byte* end = hasSmallSlots && block.Next.IsFree
            ? Bytes.Min(block.Next.Address + (2 * HugePages.Size), block.Next.Next.Payload)
            : block.Next.Payload;
        Segment* segment = Segments.Holding(block.Address);
        if (HugePages.AreWorthwhile(Segments.Size, hasSmallSlots ? 0 : block.Size, segment->Start, block.Address))
            HugePages.Advise(ref segment->Advised, block.Address, end, ref SideMemory);
    }

    /// <summary>
    /// Keeps the kernel from filling pages again that are about to be given back. Advice goes by whole huge pages, as
    /// far as they lie in the segment, so that it needs few edges.
    /// </summary>
    public void WithdrawHugePages(PageRange pages)
    {
        if (IsInBuffer || pages.IsEmpty)
            return;
        Segment* segment = Segments.Holding(pages.Start);
        byte* start = Bytes.RoundUp(Bytes.Max(pages.Start - HugePages.Size + 1, segment->Start), HugePages.Size);
        segment->Advised.Set(start, Bytes.RoundUp(pages.End, HugePages.Size), Advice.Small, ref SideMemory);
    }

    /// <summary>Gives back all the memory of a heap that does not use the break.</summary>
    public void Dispose()
    {
        for (Segment* segment = Segments.First; !IsInBuffer && segment < Segments.End; segment++)
        {
            segment->Advised.MoveEnd(null);
            Pages.UnmapInPieces(segment->Start, segment->Size);
        }
        if (!IsInBuffer)
            Range.Dispose();
        SideMemory.Dispose();
    }

    private Block Grow(bool inBreak, nuint size, Growth growth, ref Indexes indexes, ref nuint blockCount)
    {
        byte* start = inBreak ? ProgramBreak.Frontier : Range.Frontier;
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
            && HugePages.AreWorthwhile(
                Segments.Size, growth == Growth.InStepsForSmallSlots ? 0 : size, joins ? segment->Start : block.Address,
                block.Address);

        // Small steps are counted from the segment's start, so that its size does not depend on where the kernel put
        // it. For a larger block, the heap grows by whole pages, so that the end marker shares a page with the next
        // header.
        byte* origin = Bytes.RoundDown(joins ? segment->Start : start, Pages.Size);
        byte* wanted = growth == Growth.Exact ? needed
            : isHuge ? Bytes.RoundUp(needed, HugePages.Size)
            : origin + Bytes.RoundUp(Bytes.Between(origin, needed), size < SmallStep ? SmallStep : Pages.Size);
        byte* end = wanted != needed && Advance(inBreak, start, wanted) ? wanted : needed;
        if (end == needed && !Advance(inBreak, start, needed))
            return Block.None;
        if (!indexes.Cover(start, end, ref SideMemory))
        {
            _ = inBreak ? ProgramBreak.Frontier == end && ProgramBreak.Move(end, start)
                : !IsInBuffer && Range.RetreatTo(start);
            return Block.None;
        }

        if (Checker.IsOn && !IsInBuffer)
            Checker.AddSegment(start, end, joins);
        bool isNew = !joins || block.IsEndMarker;
        PageRange dirty = isNew ? default : Idle.Untrack(block);
        if (isNew)
            blockCount++;
        else
            indexes.Remove(block, block.Size);
        if (joins)
            Segments.MoveEnd(segment, end);
        else
            (segment = Segments.Add(start, end))->IsMapped = !inBreak && !IsInBuffer;
        Footprint.Count(0, Bytes.Between(start, end));

        if (isHuge)
            HugePages.Advise(ref segment->Advised, start, end, ref SideMemory);
        else if (segment->Advised.At(start) == Advice.Huge)
            segment->Advised.Set(Bytes.RoundUp(start, HugePages.Size), end + Pages.Size, Advice.Small, ref SideMemory);
        EndWithFreeBlock(segment, block, ref indexes);

        // Small blocks are quicker to cut from an untracked block. A large one gains from knowing what is zero.
        if (growth == Growth.Exact || size < Zeroing.WorthSparing)
        {
            Idle.Account.NoteTaken(growth == Growth.Exact ? 0 : Bytes.Between(start, end));
            return block;
        }

        PageRange oldTags = PageRange.Around(start - Block.HeaderSize - Block.TrailerSize, start);
        Checker.ClearUnchecked(oldTags.Within(IdleBlocks.UnusedPagesOf(block)));
        Idle.Track(block, dirty);
        Idle.NoteResident(dirty.Size);
        return block;
    }

    private bool Advance(bool inBreak, byte* start, byte* end) =>
        Footprint.HasRoomFor(Bytes.Between(start, end))
            && (inBreak ? ProgramBreak.Move(start, end) : Range.AdvanceTo(end));

    private bool Retreat(Segment* segment, byte* end)
    {
        if (!segment->IsMapped)
            return MayUseBreak && segment->End == ProgramBreak.Frontier && ProgramBreak.Move(segment->End, end);
        if (segment->End == Range.Frontier)
            return Range.RetreatTo(end);
        Pages.Unmap(end, Bytes.Between(end, segment->End));
        return true;
    }

    /// <summary>Makes everything from a block to the segment's end marker one listed free block.</summary>
    public static void EndWithFreeBlock(Segment* segment, Block tail, ref Indexes indexes)
    {
        nuint size = Bytes.Between(tail.Address, segment->EndMarker.Address);
        segment->EndMarker.MarkEnd();
        tail.MarkFree(size);
        indexes.Add(tail, size, keepsPlace: false);
    }
}
