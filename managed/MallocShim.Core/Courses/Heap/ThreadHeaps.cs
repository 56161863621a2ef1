using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Placement;

namespace MallocShim.Core.Courses.Heap;

/// <summary>
/// Every <see cref="ThreadHeap"/> over one shared heap, and all that is done to them under its lock. The heap of a
/// thread that has ended goes to the next new thread, and gives its chunks back if its last block is freed before that.
/// </summary>
internal unsafe struct ThreadHeaps
{
    /// <summary>Larger requests belong in the shared heap, where any thread can use their memory again.</summary>
    public const nuint LargestRequest = 256 * Bytes.KiB;

    // A heap grows by a 64th of its size, so at most that much of it is unused at its end.
    private const nuint ChunksToDouble = 64;

    // A smaller piece would take the lock too often, and a larger one would strand too much in one thread.
    private const nuint SmallestChunk = 16 * Bytes.KiB;
    private const nuint LargestChunk = Bytes.MiB;

    // The segments of all the heaps.
    private Segments _chunks;
    private ThreadHeap* _abandoned;

    /// <summary>Whether any block can be in a thread's heap.</summary>
    public readonly bool AreInUse => _chunks.Count != 0;

    /// <summary>Gives the calling thread a heap, or null if memory has run out.</summary>
    public ThreadHeap* Adopt(ref ExactHeap shared)
    {
        using var held = shared.Lock.Enter();
        ThreadHeap* heap = _abandoned != null ? _abandoned
            : (ThreadHeap*)shared.Blocks.Space->SideMemory.Take((nuint)sizeof(ThreadHeap));
        if (heap == null)
            return null;

        heap->Space.Rule = SourceRule.BufferOnly;
        if (heap->Blocks.Segments.Count == 0)
            heap->Blocks.Open(&heap->Space, shared.Blocks.Splitting, Seal.Create(heap));
        _abandoned = heap->NextAbandoned;
        heap->HasOwner = true;
        return heap;
    }

    public void Abandon(ThreadHeap* heap, ref ExactHeap shared)
    {
        using var held = shared.Lock.Enter();
        heap->HasOwner = false;
        heap->NextAbandoned = _abandoned;
        _abandoned = heap;
        Settle(heap, ref shared);
    }

    /// <summary>
    /// The owner's slow path. It first collects the remote frees. If still nothing fits, it reuses a block that it
    /// freed into another heap, whose owner may be idle. Only then does the heap grow.
    /// </summary>
    public Block Allocate(ThreadHeap* heap, nuint size, ref ExactHeap shared)
    {
        using var held = shared.Lock.Enter();
        heap->CollectRemoteFrees();
        Block block = heap->TryAllocate(size);
        if (!block.Exists && heap->LastFreedInto != null)
            block = heap->LastFreedInto->RemoteFrees.TryTake(size);
        if (block.Exists)
            return block;

        nuint needed = size + Block.Alignment;
        nuint share = Bytes.RoundUp(heap->Blocks.Segments.Size / ChunksToDouble, Block.Alignment);
        nuint wanted = Math.Max(needed, Math.Min(Math.Max(share, SmallestChunk), LargestChunk));
        return AddChunk(heap, wanted, ref shared) || AddChunk(heap, needed, ref shared)
            ? heap->TryAllocate(size)
            : block;
    }

    /// <summary>Frees a block of any thread's heap. The caller may have one of its own.</summary>
    /// <returns>False, with nothing changed, if the block is not live in one.</returns>
    public bool TryFree(Block block, ThreadHeap* own, ref ExactHeap shared)
    {
        using var held = shared.Lock.Enter();
        ThreadHeap* heap = HeapOfLive(block);
        if (heap == null)
            return false;

        heap->RemoteFrees.Add(block);
        if (own != null && own != heap)
            own->LastFreedInto = heap;
        if (heap == own || !heap->HasOwner)
            Settle(heap, ref shared);
        return true;
    }

    /// <summary>The bytes that a live block of any thread's heap can hold; 0 if it is not one.</summary>
    public readonly nuint UsableSize(Block block, ref ExactHeap shared)
    {
        using var held = shared.Lock.Enter();
        return HeapOfLive(block) != null ? block.PayloadSize : 0;
    }

    /// <summary>For the holder of the lock: the heap that an address lies in, or null.</summary>
    public readonly ThreadHeap* Holding(void* address) =>
        _chunks.Holding(address) is var segment && segment != null ? (ThreadHeap*)segment->Owner : null;

    /// <summary>For the holder of the lock: the heap in which a block is live, or null.</summary>
    public readonly ThreadHeap* HeapOfLive(Block block) =>
        Holding(block.Address) is var heap && heap != null
            && heap->Blocks.IsLiveIn(_chunks.Holding(block.Address), block) && !heap->RemoteFrees.Holds(block)
            ? heap : null;

    private bool AddChunk(ThreadHeap* heap, nuint size, ref ExactHeap shared)
    {
        Block chunk = shared.Blocks.Allocate(Policy.BestFit, Block.SizeFor(size), Block.Alignment, Growth.Exact);
        if (!chunk.Exists)
            return false;

        if (!_chunks.MakeRoom(ref shared.Blocks.Space->SideMemory) || !heap->Blocks.AddBuffer(chunk.Payload, size))
        {
            shared.Blocks.Release(chunk);
            return false;
        }

        chunk.MarkHoldsThreadHeap();
        _chunks.Add(chunk.Payload, chunk.Payload + size)->Owner = heap;
        return true;
    }

    private void Settle(ThreadHeap* heap, ref ExactHeap shared)
    {
        heap->CollectRemoteFrees();
        if (heap->HasOwner || heap->Blocks.LiveCount != 0)
            return;

        for (Segment* segment = heap->Blocks.Segments.First; segment < heap->Blocks.Segments.End; segment++)
        {
            _chunks.Remove(_chunks.Holding(segment->Start));
            shared.Blocks.ReleaseWithPages(ref shared.Blocks.Indexes, Block.OfPayload(segment->Start));
        }
        heap->Space.Dispose();
        Bytes.Clear(&heap->Space, (nuint)sizeof(AddressSpace));
        Bytes.Clear(&heap->Blocks, (nuint)sizeof(BlockHeap));
    }
}
