using MallocShim.Core.Base.Memory;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Placement;

namespace MallocShim.Core.Courses.Heap;

/// <summary>
/// A best-fit heap that one thread uses without a lock. Its segments are blocks of the shared heap, and change only
/// under that heap's lock. A block that another thread frees goes to <see cref="RemoteFrees"/>, which the same lock
/// guards.
/// </summary>
internal unsafe struct ThreadHeap
{
    public BlockHeap Blocks;
    public AddressSpace Space;
    public ThreadHeap* NextAbandoned;

    /// <summary>The other thread's heap into which this heap's thread last freed a block, if any.</summary>
    public ThreadHeap* LastFreedInto;

    /// <summary>False once its thread has ended. The shared heap's lock then guards all of it.</summary>
    public bool HasOwner;

    /// <summary>
    /// Any thread that holds the shared heap's lock may reuse one of these blocks, without disturbing the owner.
    /// </summary>
    public RemoteFrees RemoteFrees;

    /// <summary>
    /// For the owner, with no lock. Gives none if there are remote frees to collect first, or if nothing fits.
    /// </summary>
    public Block TryAllocate(nuint size) =>
        RemoteFrees.HasAny ? Block.None : Blocks.Allocate(Policy.BestFit, size, Block.Alignment, Growth.None);

    /// <summary>
    /// For the owner, with no lock. False if there are remote frees to collect first, or if the block is not live here.
    /// </summary>
    public bool TryFree(Block block)
    {
        if (RemoteFrees.HasAny || !Blocks.IsLive(block))
            return false;
        Blocks.Release(block);
        return true;
    }

    public void CollectRemoteFrees()
    {
        while (RemoteFrees.HasAny)
            Blocks.Release(RemoteFrees.TakeAny().CheckedLive(Blocks.Seal));
    }
}
