using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;
using MallocShim.Core.Os;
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
    /// <param name="heap">Held still by the caller, as are its slabs.</param>
    /// <returns>False if there is no memory for the list.</returns>
    public bool Take(ref SharedHeap heap)
    {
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
        for (Segment* segment = heap.Space.Segments.First; segment < heap.Space.Segments.End; segment++)
        {
            for (Block block = segment->First; !block.IsEndMarker; block = block.Next)
            {
                bool added = block.IsSlab(heap.Seal)
                    ? AddSlots(SlabMap.SlabAt(block.Payload)->Slab)
                    : Add(block.Payload, block.PayloadSize, block.IsFree);
                if (!added)
                    return false;
            }
        }
        return true;
    }

    private bool AddSlots(Slab* slab)
    {
        nuint first = _blocks.Count;
        for (int index = 0; index < slab->Capacity; index++)
        {
            if (!Add(slab->SlotAt(index), (nuint)slab->SlotSize, isFree: index >= slab->Carved))
                return false;
        }

        Slot* slot = slab->Free;
        int left = slab->Carved - slab->Out;
        for (; left > 0 && SlabVerifier.IsSlotOf(slab, slot); left--, slot = slot->Next)
            First[first + (Bytes.Between(slab->Start, slot) / (nuint)slab->SlotSize)].IsFree = 1;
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
