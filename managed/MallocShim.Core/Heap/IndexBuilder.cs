using MallocShim.Core.Blocks;
using MallocShim.Core.Placement;

namespace MallocShim.Core.Heap;

/// <summary>Builds a policy's index the first time that the policy is used, by one walk over the heap.</summary>
internal static unsafe class IndexBuilder
{
    /// <returns>False if there is no memory for the index's tables.</returns>
    public static bool Build(ref Indexes indexes, Policy policy, ref Territory territory)
    {
        bool built = policy == Policy.BestFit
            ? indexes.BestFit.Open(ref territory.SideMemory) && Fill(ref indexes.BestFit, ref territory.Segments)
            : CoverAll(ref indexes.FirstFit, ref territory) && Fill(ref indexes.FirstFit, ref territory.Segments);
        if (built)
            indexes.Enable(policy);
        return built;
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
                    index.Add(block, block.Size);
            }
        }
        return true;
    }
}
