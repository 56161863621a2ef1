using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;
using MallocShim.Core.Os;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;

namespace MallocShim.Core.Inspection;

/// <summary>Says why a pointer was refused. Time does not matter here, so it walks the segment to be sure.</summary>
internal static unsafe class Misuse
{
    public static Text Foreign => "foreign pointer: it is not from this heap, or was freed and its memory given back"u8;

    public static Text Interior => "interior pointer: it is not the start of its block"u8;

    public static Text AlreadyFree => "double free: the block is already free"u8;

    public static Text Damaged => "damaged heap: a block's header was overwritten"u8;

    /// <summary>The cause, for a pointer into a slab that is no live slot.</summary>
    public static Text Explain(Granule* granule, void* pointer) =>
        granule->StartsSlot(pointer) ? AlreadyFree : Interior;

    /// <summary>The cause, for any other pointer that is no live block of a heap that the caller has locked.</summary>
    public static Text Explain(ref SharedHeap heap, void* pointer)
    {
        for (AddressMap.Entry* mapped = heap.Mapped.Lengths.First; mapped < heap.Mapped.Lengths.End; mapped++)
        {
            if (mapped->Address != null && Bytes.Between(mapped->Address, pointer) < mapped->Size)
                return Interior;
        }
        return Explain(ref heap.Blocks, pointer);
    }

    public static Text Explain(ref BlockHeap heap, void* pointer)
    {
        Segment* segment = heap.Space.Segments.Holding(pointer);
        if (segment == null || pointer < segment->First.Address)
            return Foreign;

        for (Block block = segment->First; !block.Is(segment->EndMarker); block = block.Next)
        {
            if (!HeapVerifier.CheckTags(block, segment, heap.Seal).IsEmpty)
                return Damaged;

            // A block that looks live and is refused all the same is waiting in a mailbox.
            if (pointer == block.Payload && block.IsSealed(heap.Seal))
                return AlreadyFree;
            if (pointer < block.Next.Address)
                return block.IsFree && (nuint)pointer % Block.Alignment == 0 ? AlreadyFree : Interior;
        }
        return Foreign;
    }
}
