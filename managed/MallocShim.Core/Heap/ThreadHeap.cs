using MallocShim.Core.Blocks;
using MallocShim.Core.Placement;

namespace MallocShim.Core.Heap;

/// <summary>
/// A best-fit heap that one thread uses without a lock. Its segments are chunks of the shared heap, and change only
/// under that heap's lock. Other threads leave what they free in a list of remote frees, which the same lock guards.
/// </summary>
internal unsafe struct ThreadHeap
{
    public BlockHeap Blocks;
    public ThreadHeap* NextAbandoned;

    /// <summary>False once its thread has ended. The shared heap's lock then guards all of it.</summary>
    public bool HasOwner;

    private nint _remoteFrees;

    /// <summary>The owner may ask without the lock.</summary>
    public bool HasRemoteFrees => Volatile.Read(ref _remoteFrees) != 0;

    /// <summary>
    /// For the owner, with no lock. Gives none if there are remote frees to collect first, or if nothing fits.
    /// </summary>
    public Block TryAllocate(nuint size) =>
        HasRemoteFrees ? Block.None : Blocks.Allocate(Policy.BestFit, size, Block.Alignment, Growth.None);

    /// <summary>
    /// For the owner, with no lock. False if there are remote frees to collect first, or if the block is not live here.
    /// </summary>
    public bool TryFree(Block block)
    {
        if (HasRemoteFrees || !Blocks.IsLive(block))
            return false;
        Blocks.Release(block);
        return true;
    }

    public void FreeRemotely(Block block)
    {
        *block.Links<RemoteFree>() = new RemoteFree { Next = _remoteFrees, Stamp = ~(nint)block.Address };
        Volatile.Write(ref _remoteFrees, (nint)block.Address);
    }

    /// <summary>For any thread that holds the lock: whether a block in this segment is still live.</summary>
    public readonly bool IsLive(Segment* segment, Block block) =>
        Blocks.IsLiveIn(segment, block) && !IsFreedRemotely(block);

    public void CollectRemoteFrees()
    {
        while (_remoteFrees != 0)
        {
            var block = new Block((byte*)_remoteFrees);
            _remoteFrees = block.Links<RemoteFree>()->Next;
            block.Links<RemoteFree>()->Stamp = 0;
            Blocks.Release(block);
        }
    }

    /// <summary>
    /// Whether a block that looks live is among the remote frees. The stamp spares nearly every search.
    /// </summary>
    private readonly bool IsFreedRemotely(Block block)
    {
        if (block.Links<RemoteFree>()->Stamp != ~(nint)block.Address)
            return false;

        var listed = new Block((byte*)_remoteFrees);
        while (listed.Exists && !listed.Is(block))
            listed = new Block((byte*)listed.Links<RemoteFree>()->Next);
        return listed.Exists;
    }

    private struct RemoteFree
    {
        public nint Next;
        public nint Stamp;
    }
}
