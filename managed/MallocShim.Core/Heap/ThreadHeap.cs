using MallocShim.Core.Blocks;
using MallocShim.Core.Placement;

namespace MallocShim.Core.Heap;

/// <summary>
/// A best-fit heap that one thread uses without a lock. Its segments are chunks of the shared heap, and change only
/// under that heap's lock. Other threads leave what they free among its remote frees, which the same lock guards.
/// </summary>
internal unsafe struct ThreadHeap
{
    public BlockHeap Blocks;
    public ThreadHeap* NextAbandoned;

    /// <summary>The other heap that this one's thread freed a block of last, if any.</summary>
    public ThreadHeap* LastFreedInto;

    /// <summary>False once its thread has ended. The shared heap's lock then guards all of it.</summary>
    public bool HasOwner;

    private RemoteFrees _remoteFrees;

    /// <summary>
    /// For the owner, with no lock. Gives none if there are remote frees to collect first, or if nothing fits.
    /// </summary>
    public Block TryAllocate(nuint size) =>
        _remoteFrees.HasAny ? Block.None : Blocks.Allocate(Policy.BestFit, size, Block.Alignment, Growth.None);

    /// <summary>
    /// For the owner, with no lock. False if there are remote frees to collect first, or if the block is not live here.
    /// </summary>
    public bool TryFree(Block block)
    {
        if (_remoteFrees.HasAny || !Blocks.IsLive(block))
            return false;
        Blocks.Release(block);
        return true;
    }

    public void FreeRemotely(Block block) => _remoteFrees.Add(block);

    /// <summary>
    /// For any thread that holds the lock: a block that is live again at no cost to the owner; or none.
    /// </summary>
    public Block TryReuse(nuint size) => _remoteFrees.TryTake(size);

    /// <summary>For any thread that holds the lock: whether a block in this segment is still live.</summary>
    public bool IsLive(Segment* segment, Block block) => Blocks.IsLiveIn(segment, block) && !_remoteFrees.Holds(block);

    public void CollectRemoteFrees()
    {
        while (_remoteFrees.HasAny)
            Blocks.Release(_remoteFrees.TakeAny());
    }
}
