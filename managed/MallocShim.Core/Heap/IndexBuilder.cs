using MallocShim.Core.Blocks;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;

namespace MallocShim.Core.Heap;

/// <summary>Builds a policy's index the first time that the policy is used, by one walk over the heap.</summary>
internal static unsafe class IndexBuilder
{
    /// <returns>False if there is no memory for the index's tables.</returns>
    public static bool Build(ref Indexes indexes, Policy policy, ref Territory territory, nuint largestHeap = ~0u)
    {
        Order order = Indexes.OrderFor(policy);
        bool built = order switch
        {
            Order.BySize =>
                indexes.BestFit.Open(largestHeap, ref territory.SideMemory)
                    && Fill(ref indexes.BestFit, ref territory.Segments),
            Order.ByAddress =>
                CoverAll(ref indexes.FirstFit, ref territory) && Fill(ref indexes.FirstFit, ref territory.Segments),
            _ => Fill(ref indexes.Recent, ref territory.Segments),
        };
        if (built)
            indexes.Enable(order);
        return built;
    }

    /// <summary>
    /// Readies an empty heap to live in one buffer. Its tables take the front, at their full size, so that it never
    /// needs memory from elsewhere.
    /// </summary>
    /// <returns>False if that leaves no room for a block.</returns>
    public static bool BuildInside(byte* start, byte* end, ref Indexes indexes, Policy policy, ref Territory territory)
    {
        territory.SideMemory.Confine(start, end);
        bool built = territory.Segments.MakeRoom(ref territory.SideMemory)
            && Build(ref indexes, policy, ref territory, Bytes.Between(start, end))
            && indexes.Cover(start, end, ref territory.SideMemory);
        byte* rest = territory.SideMemory.YieldRest();
        territory.Buffer = new CallerBuffer(rest, end);
        return built && rest + Block.Alignment + Block.MinSize <= end;
    }

    private static bool CoverAll(ref FirstFit index, ref Territory territory)
    {
        for (Segment* segment = territory.Segments.First; segment < territory.Segments.End; segment++)
        {
            if (!index.Cover(segment->Start, segment->End, ref territory.SideMemory))
                return false;
        }
        return true;
    }

    private static bool Fill<TIndex>(ref TIndex index, ref Segments segments)
        where TIndex : struct, IFreeIndex
    {
        for (Segment* segment = segments.First; segment < segments.End; segment++)
        {
            for (Block block = segment->First; !block.IsEndMarker; block = block.Next)
            {
                if (block.IsFree)
                    index.Add(block, block.Size, keepsPlace: false);
            }
        }
        return true;
    }
}
