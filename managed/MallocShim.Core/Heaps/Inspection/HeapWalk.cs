using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Heap;
using MallocShim.Core.Fast.Runs;
using MallocShim.Core.Fast.Slabs;
using MallocShim.Core.Heaps.Allocation;

namespace MallocShim.Core.Heaps.Inspection;

internal unsafe interface IPayloadVisitor
{
    /// <returns>False to end the walk.</returns>
    bool Visit(void* payload, nuint size, bool isFree);
}

/// <summary>Shows a visitor the heap's blocks in address order, and then those with mappings of their own.</summary>
internal static unsafe class HeapWalk
{
    /// <summary>The caller holds all of the allocator's locks.</summary>
    /// <returns>False if the visitor ended it.</returns>
    public static bool Show<TVisitor>(ref Allocator allocator, ref TVisitor visitor)
        where TVisitor : struct, IPayloadVisitor
    {
        ref Segments segments = ref allocator.Exact.Blocks.Segments;
        ShardSet* slabs = allocator.Caches.Slabs;
        Run* run = slabs != null ? slabs->Heap.After(null) : null;
        for (Segment* segment = segments.First; run != null || segment < segments.End;)
        {
            bool isRunNext = run != null && (segment == segments.End || run->Start < segment->Start);
            if (!(isRunNext ? Visit(run, ref visitor) : Visit(segment++, ref visitor)))
                return false;
            run = isRunNext ? slabs->Heap.After(run) : run;
        }

        ref AddressMap mappings = ref allocator.Mapped.Lengths;
        for (AddressMap.Entry* mapped = mappings.First; mapped < mappings.End; mapped++)
        {
            if (mapped->Address != null && !visitor.Visit(mapped->Address, mapped->Value, isFree: false))
                return false;
        }
        return true;
    }

    private static bool Visit<TVisitor>(Segment* segment, ref TVisitor visitor)
        where TVisitor : struct, IPayloadVisitor
    {
        Block block = segment->First;
        while (!block.IsEndMarker && visitor.Visit(block.Payload, block.PayloadSize, block.IsFree))
            block = block.Next;
        return block.IsEndMarker;
    }

    private static bool Visit<TVisitor>(Host* host, ref TVisitor visitor)
        where TVisitor : struct, IPayloadVisitor
    {
        for (uint unit = 0, length; unit < host->Units; unit += length)
        {
            length = host->Measure(unit, out SlotState* state);
            if (!visitor.Visit(host->AddressOf(unit), length * Host.Unit, state == null || *state < SlotState.Live))
                return false;
        }
        return true;
    }

    private static bool Visit<TVisitor>(Run* run, ref TVisitor visitor)
        where TVisitor : struct, IPayloadVisitor
    {
        if (!run->IsSlab)
            return visitor.Visit(run->Start, run->Size, isFree: run->IsFree || run->State < SlotState.Live);

        Slab* slab = Slab.Of(run->Granule);
        if (slab->Host != null)
            return Visit(slab->Host, ref visitor);
        for (nuint index = 0; index < (nuint)slab->Capacity; index++)
        {
            if (!visitor.Visit(slab->AddressOf(index), slab->SlotSize, isFree: slab->States[index] < SlotState.Live))
                return false;
        }
        return true;
    }
}
