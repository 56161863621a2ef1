using MallocShim.Core.Blocks;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;

namespace MallocShim.Core.Heap;

/// <summary>
/// Every <see cref="ThreadHeap"/> over one shared heap, and all that is done to them under its lock. The heap of a
/// thread that has ended goes to the next new thread, and gives its chunks back if its last block is freed before that.
/// </summary>
internal unsafe struct ThreadHeaps
{
    /// <summary>Larger requests belong in the shared heap, where any thread can use their memory again.</summary>
    public const nuint LargestRequest = 256 * Bytes.KiB;

    private const nuint SmallestChunk = 16 * Bytes.KiB;
    private const nuint LargestChunk = Bytes.MiB;

    private ThreadHeap* _first;

    /// <summary>Gives the calling thread a heap, or null if memory has run out.</summary>
    public ThreadHeap* Adopt(ref SharedHeap shared)
    {
        using var held = shared.Lock.Enter();
        ThreadHeap* heap = _first;
        while (heap != null && heap->HasOwner)
            heap = heap->Next;
        if (heap == null)
        {
            heap = (ThreadHeap*)shared.Blocks.Space.SideMemory.Take((nuint)sizeof(ThreadHeap));
            if (heap == null)
                return null;
            heap->Next = _first;
            _first = heap;
            Open(heap, ref shared);
        }

        heap->HasOwner = true;
        return heap;
    }

    public static void Abandon(ThreadHeap* heap, ref SharedHeap shared)
    {
        using var held = shared.Lock.Enter();
        heap->HasOwner = false;
        Settle(heap, ref shared);
    }

    /// <summary>The owner's long way to allocate: it collects the mail, and takes a chunk if nothing fits.</summary>
    public static Block Allocate(ThreadHeap* heap, nuint size, ref SharedHeap shared)
    {
        using var held = shared.Lock.Enter();
        heap->CollectRemoteFrees();
        Block block = heap->TryAllocate(size);
        if (block.Exists)
            return block;

        nuint needed = size + Block.Alignment;
        nuint share = Bytes.RoundUp(heap->Blocks.Space.Size / 8, Block.Alignment);
        nuint wanted = Math.Max(needed, Math.Min(Math.Max(share, SmallestChunk), LargestChunk));
        return AddChunk(heap, wanted, ref shared) || AddChunk(heap, needed, ref shared)
            ? heap->TryAllocate(size)
            : block;
    }

    /// <summary>Frees a block of any thread's heap. The caller's own heap, if it has one, needs no mailbox.</summary>
    /// <returns>False, with nothing changed, if the block is not live in one.</returns>
    public readonly bool TryFree(Block block, ThreadHeap* own, ref SharedHeap shared)
    {
        using var held = shared.Lock.Enter();
        ThreadHeap* heap = Holding(block.Address, out Segment* segment);
        if (heap == null || !heap->IsLive(segment, block))
            return false;

        heap->FreeRemotely(block);
        if (heap == own || !heap->HasOwner)
            Settle(heap, ref shared);
        return true;
    }

    /// <summary>For the holder of the lock: the heap that an address lies in, or null.</summary>
    public readonly ThreadHeap* Holding(void* address, out Segment* segment)
    {
        segment = null;
        ThreadHeap* heap = _first;
        while (heap != null && (segment = heap->Blocks.Space.Segments.Holding(address)) == null)
            heap = heap->Next;
        return heap;
    }

    private static void Open(ThreadHeap* heap, ref SharedHeap shared) =>
        heap->Blocks.Open(SourceRule.BufferOnly, shared.Blocks.Splitting, Seal.Create(heap));

    private static bool AddChunk(ThreadHeap* heap, nuint size, ref SharedHeap shared)
    {
        Block chunk = shared.Blocks.Allocate(Policy.BestFit, Block.SizeFor(size), Block.Alignment, Growth.Exact);
        if (!chunk.Exists)
            return false;

        bool isAnnexed = heap->Blocks.Annex(chunk.Payload, size);
        if (isAnnexed)
            chunk.MarkChunk();
        else
            shared.Blocks.Release(chunk);
        return isAnnexed;
    }

    private static void Settle(ThreadHeap* heap, ref SharedHeap shared)
    {
        heap->CollectRemoteFrees();
        if (heap->HasOwner || heap->Blocks.LiveCount != 0)
            return;

        ref AddressSpace space = ref heap->Blocks.Space;
        for (Segment* segment = space.Segments.First; segment < space.Segments.End; segment++)
            shared.Blocks.Release(Block.OfPayload(segment->Start));
        space.Dispose();
        Bytes.Clear(&heap->Blocks, (nuint)sizeof(BlockHeap));
        Open(heap, ref shared);
    }
}
