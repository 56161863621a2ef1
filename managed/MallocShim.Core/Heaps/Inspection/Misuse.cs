using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Heap;
using MallocShim.Core.Fast.Runs;
using MallocShim.Core.Fast.Slabs;
using MallocShim.Core.Heaps.Allocation;

namespace MallocShim.Core.Heaps.Inspection;

/// <summary>Says why a pointer was refused. Time does not matter here, so it walks the segment to be sure.</summary>
internal static unsafe class Misuse
{
    public static Text Foreign => "foreign pointer: it is not from this heap, or was freed and its memory given back"u8;

    public static Text Interior => "interior pointer: it is not the start of its block"u8;

    public static Text AlreadyFree => "double free: the block is already free"u8;

    public static Text Damaged => "damaged heap: a block's header was overwritten"u8;

    /// <summary>Says why a pointer is not a live block. The caller holds all of the allocator's locks.</summary>
    public static Text Explain(ref Allocator allocator, void* pointer)
    {
        if (allocator.IsSlot(pointer, out _, out _))
            return AlreadyFree;

        Run* run = allocator.Caches.Slabs != null ? allocator.Caches.Slabs->Heap.RunAround(pointer) : null;
        if (run != null)
        {
            Host* host = run->IsSlab ? Slab.Of(run->Granule)->Host : null;
            bool isFree = run->IsFree || (host != null && !host->IsTaken((nint)host->UnitAt(pointer)));
            return isFree && (nuint)pointer % Block.Alignment == 0 ? AlreadyFree : Interior;
        }

        ref AddressMap mappings = ref allocator.Mapped.Lengths;
        for (AddressMap.Entry* mapped = mappings.First; mapped < mappings.End; mapped++)
        {
            if (mapped->Address != null && Bytes.Between(mapped->Address, pointer) < mapped->Value)
                return Interior;
        }

        ThreadHeap* inner = allocator.ThreadHeaps.Holding(pointer);
        if (inner == null)
            return Explain(ref allocator.Exact.Blocks, pointer);
        return allocator.ThreadHeaps.HeapOfLive(Block.OfPayload(pointer)) != null
            ? "foreign pointer: it is from ts_malloc_nolock, whose blocks cannot be resized"u8
            : Explain(ref inner->Blocks, pointer);
    }

    public static Text Explain(ref BlockHeap heap, void* pointer)
    {
        Segment* segment = heap.Segments.Holding(pointer);
        if (segment == null || pointer < segment->First.Address)
            return Foreign;

        for (Block block = segment->First; !block.Is(segment->EndMarker); block = block.Next)
        {
            if (!HeapVerifier.CheckTags(block, segment, heap.Seal).IsEmpty)
                return Damaged;
            if (pointer >= block.Next.Address)
                continue;

            // A block that looks live and is refused all the same is among a thread's remote frees.
            bool isFree = block.IsFree || (pointer == block.Payload && block.IsSealed(heap.Seal));
            return isFree && (nuint)pointer % Block.Alignment == 0 ? AlreadyFree : Interior;
        }
        return Foreign;
    }
}
