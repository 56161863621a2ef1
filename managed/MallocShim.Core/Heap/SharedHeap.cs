using MallocShim.Core.Blocks;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;

namespace MallocShim.Core.Heap;

/// <summary>A heap that any thread may use, in terms of requests and payloads.</summary>
internal unsafe struct SharedHeap
{
    public BlockHeap Blocks;
    public FutexLock Lock;

    /// <summary>Allocates by a policy, and grows by exactly what is missing. Gives null if it cannot.</summary>
    public void* AllocateExactly(Policy policy, nuint request)
    {
        if (request > Block.MaxRequest)
            return null;

        using var held = Lock.Enter();
        Block block = Blocks.Allocate(policy, Block.SizeFor(request));
        return block.Exists ? block.Payload : null;
    }

    /// <returns>False, with nothing changed, if the pointer is not a live block.</returns>
    public bool TryFree(void* pointer)
    {
        using var held = Lock.Enter();
        var block = Block.OfPayload(pointer);
        if (!Blocks.IsLive(block))
            return false;
        Blocks.Release(ref Blocks.Indexes, block);
        return true;
    }
}
