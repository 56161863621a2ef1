using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;

namespace MallocShim.Core.Inspection;

internal unsafe interface IPayloadVisitor
{
    /// <returns>False to end the walk.</returns>
    bool Visit(void* payload, nuint size, bool isFree);
}

/// <summary>Shows a visitor the segments' blocks in address order, and then those with mappings of their own.</summary>
internal static unsafe class HeapWalk
{
    /// <param name="heap">The heap. The caller holds all its locks.</param>
    /// <param name="slabs">Its slabs, if any.</param>
    /// <param name="visitor">The visitor.</param>
    /// <returns>False if the visitor ended it.</returns>
    public static bool Show<TVisitor>(ref SharedHeap heap, SlabHeap* slabs, ref TVisitor visitor)
        where TVisitor : struct, IPayloadVisitor
    {
        ref Segments segments = ref heap.Blocks.Space.Segments;
        for (Segment* segment = segments.First; segment < segments.End; segment++)
        {
            for (Block block = segment->First; !block.IsEndMarker; block = block.Next)
            {
                Run* chunk = slabs != null && block.HoldsSlabs(heap.Blocks.Seal) ? slabs->Chunks.ChunkIn(block) : null;
                if (!(chunk != null ? VisitRuns(chunk, ref visitor)
                    : visitor.Visit(block.Payload, block.PayloadSize, block.IsFree)))
                    return false;
            }
        }

        for (AddressMap.Entry* mapped = heap.Mapped.Lengths.First; mapped < heap.Mapped.Lengths.End; mapped++)
        {
            if (mapped->Address != null && !visitor.Visit(mapped->Address, mapped->Value, isFree: false))
                return false;
        }
        return true;
    }

    private static bool VisitRuns<TVisitor>(Run* chunk, ref TVisitor visitor)
        where TVisitor : struct, IPayloadVisitor
    {
        for (Run* run = chunk->Right; run != chunk; run = run->Right)
        {
            if (run->IsFree && !visitor.Visit(run->Start, run->Size, isFree: true))
                return false;

            var slab = (Slab*)run;
            for (nuint index = 0; !run->IsFree && index < (nuint)slab->Capacity; index++)
            {
                if (!visitor.Visit(
                    slab->AddressOf(index), slab->SlotSize, isFree: slab->States[index] < SlotState.Live))
                    return false;
            }
        }
        return true;
    }
}
