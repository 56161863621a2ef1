using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Courses.Blocks;

namespace MallocShim.Core.Courses.Heap;

/// <summary>How a heap's segments take memory from its <see cref="AddressSpace"/>, and give some back.</summary>
internal static unsafe class Growing
{
    /// <summary>Takes memory, so that a segment ends in a listed free block of at least this size.</summary>
    /// <returns>The block; or none, with nothing changed.</returns>
    public static Block Grow(this ref BlockHeap heap, nuint size, Growth growth)
    {
        if (growth == Growth.None || !heap.Segments.MakeRoom(ref heap.Space->SideMemory))
            return Block.None;

        Block block = Block.None;
        for (Source source = Source.Break; !block.Exists && source <= Source.NewReservation; source++)
        {
            byte* frontier = heap.Space->FrontierOf(source, size + Block.Alignment);
            if (frontier != null)
                block = GrowAt(ref heap, frontier, size, heap.Space->IsInBuffer ? Growth.Exact : growth);
        }
        return block;
    }

    /// <summary>Gives back the free end of each segment that can shrink.</summary>
    /// <param name="heap">The heap.</param>
    /// <param name="pad">As for <see cref="AddressSpace.CutFor"/>.</param>
    /// <returns>Whether any segment shrank.</returns>
    public static bool Shrink(this ref BlockHeap heap, nuint? pad)
    {
        bool hasShrunk = false;
        for (Segment* segment = heap.Segments.First; segment < heap.Segments.End; segment++)
        {
            // The free block stays, however small, so that the segment is never empty.
            Block tail = segment->FreeTail;
            byte* end = heap.Space->CutFor(tail.Payload, segment->End, pad < Block.MinSize ? Block.MinSize : pad);
            if (end + Pages.Size > segment->End || !heap.Space->TryRetreat(end, segment->End, segment->IsMapped))
                continue;

            heap.Indexes.Remove(tail, tail.Size);
            heap.Segments.MoveEnd(segment, end);
            EndWithFreeBlock(ref heap, segment, tail);
            hasShrunk = true;
        }
        return hasShrunk;
    }

    /// <summary>
    /// Makes everything from a block to the segment's end marker one listed free block. The pages of its tags are in
    /// use.
    /// </summary>
    public static void MakeOneFreeBlock(this ref BlockHeap heap, Segment* segment, Block tail)
    {
        nuint size = Bytes.Between(tail.Address, segment->EndMarker.Address);
        segment->EndMarker.MarkEnd();
        tail.MarkFree(size);
        heap.Indexes.Add(tail, size, keepsPlace: false);
    }

    private static void EndWithFreeBlock(ref BlockHeap heap, Segment* segment, Block tail)
    {
        if (heap.TracksPages)
        {
            heap.Space->Record.Take(tail.Address, tail.UnusedStart);
            heap.Space->Record.Take(segment->EndMarker.Address - Link.Size, segment->End);
        }
        heap.MakeOneFreeBlock(segment, tail);
    }

    private static Block GrowAt(ref BlockHeap heap, byte* start, nuint size, Growth growth)
    {
        AddressSpace* space = heap.Space;
        Segment* segment = heap.Segments.EndingAt(start);
        bool joins = segment != null && segment->Size + size + HugePages.Size < Block.SizeLimit;
        Block block = joins ? segment->FreeTail : Segment.FirstBlockFrom(start);
        if (joins && block.Size >= size)
            return block;

        // Small steps are counted from the segment's start, so that its size does not depend on where the kernel put
        // it. For a larger block, the heap grows by whole pages, so that the end marker shares a page with the next
        // header.
        byte* needed = block.At(size).Payload;
        byte* origin = Bytes.RoundDown(joins ? segment->Start : start, Pages.Size);
        nuint step = size < AddressSpace.Step ? AddressSpace.Step : Pages.Size;
        byte* wanted = growth == Growth.Exact ? needed : origin + Bytes.RoundUp(Bytes.Between(origin, needed), step);

        // A region can become a huge page only if it is all ours before its first use.
        if (growth != Growth.Exact && wanted > Bytes.RoundUp(start, HugePages.Size)
            && space->Record.HugePages.AreWorthwhile(size))
        {
            wanted = Bytes.RoundUp(needed, HugePages.Size);
        }
        bool isMapped = start == space->Range.Frontier && !space->IsInBuffer;
        byte* end = space->Advance(start, wanted, needed);
        if (end == null)
            return Block.None;
        if (!heap.Indexes.Cover(start, end, ref space->SideMemory))
        {
            space->Undo(start, end);
            return Block.None;
        }

        space->Add(start, end, joins, isFree: heap.TracksPages);
        if (growth != Growth.Exact)
            space->Record.HugePages.Enter(space->Record.RegionOf(start), PageRange.Around(start, needed), size);
        if (!joins || block.IsEndMarker)
            heap.BlockCount++;
        else
            heap.Indexes.Remove(block, block.Size);
        if (joins)
            heap.Segments.MoveEnd(segment, end);
        else
            (segment = heap.Segments.Add(start, end))->IsMapped = isMapped;
        EndWithFreeBlock(ref heap, segment, block);

        // The old end marker now lies inside the block.
        if (heap.TracksPages)
            heap.ReleasePages(block, start - Block.Alignment, start);
        return block;
    }
}
