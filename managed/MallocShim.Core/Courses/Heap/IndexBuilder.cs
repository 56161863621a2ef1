using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Placement;

namespace MallocShim.Core.Courses.Heap;

/// <summary>Builds a policy's index the first time that the policy is used, by one walk over the heap.</summary>
internal static unsafe class IndexBuilder
{
    /// <returns>False if there is no memory for the index's tables.</returns>
    public static bool Build(ref BlockHeap heap, Policy policy, nuint largestHeap = ~0u)
    {
        ref Indexes indexes = ref heap.Indexes;
        ref AddressSpace space = ref *heap.Space;
        Order order = Indexes.OrderFor(policy);
        if (order == Order.BySize && !indexes.BestFit.Open(largestHeap, ref space.SideMemory))
            return false;
        for (Segment* segment = heap.Segments.First; segment < heap.Segments.End; segment++)
        {
            if (order == Order.ByAddress && !indexes.FirstFit.Cover(segment->Start, segment->End, ref space.SideMemory))
                return false;
        }

        if (order == Order.BySize)
            Fill(ref indexes.BestFit, ref heap.Segments);
        else if (order == Order.ByAddress)
            Fill(ref indexes.FirstFit, ref heap.Segments);
        else
            Fill(ref indexes.Recent, ref heap.Segments);
        indexes.Enable(order);
        return true;
    }

    /// <summary>
    /// Readies an empty heap to live in one buffer. Its tables take the front, at their full size, so that it never
    /// needs memory from elsewhere.
    /// </summary>
    /// <returns>False if that leaves no room for a block.</returns>
    public static bool BuildInside(byte* start, byte* end, ref BlockHeap heap, Policy policy)
    {
        ref AddressSpace space = ref *heap.Space;
        space.SideMemory.Confine(start, end);
        bool built = heap.Segments.MakeRoom(ref space.SideMemory)
            && Build(ref heap, policy, Bytes.Between(start, end))
            && heap.Indexes.Cover(start, end, ref space.SideMemory);
        byte* rest = space.SideMemory.YieldRest();
        space.Range = new Reservation(rest, end);
        return built && rest + Block.Alignment + Block.MinSize <= end;
    }

    private static void Fill<TIndex>(ref TIndex index, ref Segments segments)
        where TIndex : struct, IFreeIndex
    {
        for (Segment* segment = segments.First; segment < segments.End; segment++)
        {
            Block end = segment->EndMarker;
            for (Block block = segment->First; !block.Is(end); block = block.NextUpTo(end))
            {
                if (block.IsFree)
                    index.Add(block.CheckedFree(), block.Size, keepsPlace: false);
            }
        }
    }
}
