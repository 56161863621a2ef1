using MallocShim.Core.Blocks;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;

namespace MallocShim.Core.Heap;

/// <summary>Builds a policy's index the first time that the policy is used, by one walk over the heap.</summary>
internal static unsafe class IndexBuilder
{
    /// <returns>False if there is no memory for the index's tables.</returns>
    public static bool Build(ref Indexes indexes, Policy policy, ref AddressSpace space, nuint largestHeap = ~0u)
    {
        Order order = Indexes.OrderFor(policy);
        if (order == Order.BySize && !indexes.BestFit.Open(largestHeap, ref space.SideMemory))
            return false;
        for (Segment* segment = space.Segments.First; segment < space.Segments.End; segment++)
        {
            if (order == Order.ByAddress && !indexes.FirstFit.Cover(segment->Start, segment->End, ref space.SideMemory))
                return false;
        }

        if (order == Order.BySize)
            Fill(ref indexes.BestFit, ref space.Segments);
        else if (order == Order.ByAddress)
            Fill(ref indexes.FirstFit, ref space.Segments);
        else
            Fill(ref indexes.Recent, ref space.Segments);
        indexes.Enable(order);
        return true;
    }

    /// <summary>
    /// Readies an empty heap to live in one buffer. Its tables take the front, at their full size, so that it never
    /// needs memory from elsewhere.
    /// </summary>
    /// <returns>False if that leaves no room for a block.</returns>
    public static bool BuildInside(byte* start, byte* end, ref Indexes indexes, Policy policy, ref AddressSpace space)
    {
        space.SideMemory.Confine(start, end);
        bool built = space.Segments.MakeRoom(ref space.SideMemory)
            && Build(ref indexes, policy, ref space, Bytes.Between(start, end))
            && indexes.Cover(start, end, ref space.SideMemory);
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
