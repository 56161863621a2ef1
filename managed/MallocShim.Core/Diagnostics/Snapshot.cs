using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;
using MallocShim.Core.Os;

namespace MallocShim.Core.Diagnostics;

/// <summary>The layout of <c>mallocshim_block</c>. Add fields only at the end.</summary>
internal unsafe struct BlockInfo
{
    public nuint StructSize;
    public void* Address;
    public nuint Size;
    public int IsFree;
}

/// <summary>A copy of a heap's layout. A walk shows one, so that its callback runs unlocked and may allocate.</summary>
internal unsafe struct Snapshot
{
    private SideMemory _memory;
    private SideList<BlockInfo> _blocks;

    public readonly BlockInfo* First => _blocks.Items;

    public readonly BlockInfo* End => _blocks.End;

    /// <summary>Lists the blocks of the segments in address order, and then those with mappings of their own.</summary>
    /// <returns>False if there is no memory for the list.</returns>
    public bool Take(ref SharedHeap heap)
    {
        using var held = heap.Lock.Enter();
        if (!AddSegments(ref heap.Blocks))
            return false;

        for (AddressMap.Entry* mapped = heap.Mapped.Lengths.First; mapped < heap.Mapped.Lengths.End; mapped++)
        {
            if (mapped->Address != null && !Add(mapped->Address, mapped->Size, isFree: false))
                return false;
        }
        return true;
    }

    public void Dispose() => _memory.Dispose();

    private bool AddSegments(ref BlockHeap heap)
    {
        for (Segment* segment = heap.Territory.Segments.First; segment < heap.Territory.Segments.End; segment++)
        {
            for (Block block = segment->First; !block.IsEndMarker; block = block.Next)
            {
                if (!Add(block.Payload, block.PayloadSize, block.IsFree))
                    return false;
            }
        }
        return true;
    }

    private bool Add(void* address, nuint size, bool isFree)
    {
        if (!_blocks.MakeRoom(ref _memory))
            return false;

        BlockInfo* info = _blocks.Append();
        info->StructSize = (nuint)sizeof(BlockInfo);
        info->Address = address;
        info->Size = size;
        info->IsFree = isFree ? 1 : 0;
        return true;
    }
}
