using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;

namespace MallocShim.Core.Inspection;

/// <summary>The layout of <c>mallocshim_block</c>. Add fields only at the end.</summary>
internal unsafe struct BlockInfo
{
    public nuint StructSize;
    public void* Address;
    public nuint Size;
    public int IsFree;

    public void Set(void* address, nuint size, bool isFree)
    {
        StructSize = (nuint)sizeof(BlockInfo);
        Address = address;
        Size = size;
        IsFree = isFree ? 1 : 0;
    }
}

/// <summary>A copy of a heap's layout. A walk shows one, so that its callback runs unlocked and may allocate.</summary>
internal unsafe struct Snapshot
{
    private SideMemory _memory;
    private SideList<BlockInfo> _blocks;

    public readonly BlockInfo* First => _blocks.Items;

    public readonly BlockInfo* End => _blocks.End;

    /// <summary>Lists the blocks of the segments in address order, and then those with mappings of their own.</summary>
    /// <param name="heap">Held still by the caller.</param>
    /// <param name="slabs">Its slabs, if any.</param>
    /// <returns>False if there is no memory for the list.</returns>
    public bool Take(ref SharedHeap heap, SlabHeap* slabs)
    {
        if (!AddSegments(ref heap.Blocks, slabs))
            return false;

        for (AddressMap.Entry* mapped = heap.Mapped.Lengths.First; mapped < heap.Mapped.Lengths.End; mapped++)
        {
            if (mapped->Address != null && !Add(mapped->Address, mapped->Size, isFree: false))
                return false;
        }
        return true;
    }

    public void Dispose() => _memory.Dispose();

    private bool AddSegments(ref BlockHeap heap, SlabHeap* slabs)
    {
        for (Segment* segment = heap.Space.Segments.First; segment < heap.Space.Segments.End; segment++)
        {
            for (Block block = segment->First; !block.IsEndMarker; block = block.Next)
            {
                Run* chunk = slabs != null && block.HoldsSlabs(heap.Seal) ? slabs->Chunks.ChunkIn(block) : null;
                if (!(chunk != null ? AddRuns(chunk) : Add(block.Payload, block.PayloadSize, block.IsFree)))
                    return false;
            }
        }
        return true;
    }

    private bool AddRuns(Run* chunk)
    {
        for (Run* run = chunk->After; run != chunk; run = run->After)
        {
            if (!(run->IsFree ? Add(run->Start, run->Size, isFree: true) : AddSlots((Slab*)run)))
                return false;
        }
        return true;
    }

    private bool AddSlots(Slab* slab)
    {
        for (nuint index = 0; index < (nuint)slab->Capacity; index++)
        {
            if (!Add(slab->AddressOf(index), slab->SlotSize, isFree: slab->States[index] < SlotState.Live))
                return false;
        }
        return true;
    }

    private bool Add(void* address, nuint size, bool isFree)
    {
        if (!_blocks.MakeRoom(ref _memory))
            return false;

        _blocks.Append()->Set(address, size, isFree);
        return true;
    }
}
