using MallocShim.Core.Blocks;
using MallocShim.Core.Placement;

namespace MallocShim.Core.Heap;

/// <summary>
/// A best-fit heap that one thread uses without a lock. Its segments are chunks of the shared heap, and change only
/// under that heap's lock. Other threads leave what they free in the mailbox, which the same lock guards.
/// </summary>
internal unsafe struct ThreadHeap
{
    public BlockHeap Blocks;
    public ThreadHeap* Next;

    /// <summary>False once its thread has ended. The shared heap's lock then guards all of it.</summary>
    public bool HasOwner;

    private nint _mailbox;

    /// <summary>The owner may ask without the lock.</summary>
    public bool HasMail => Volatile.Read(ref _mailbox) != 0;

    /// <summary>
    /// For the owner, with no lock. Gives none if there is mail to collect first, or if nothing fits.
    /// </summary>
    public Block TryAllocate(nuint size) =>
        HasMail ? Block.None : Blocks.Allocate(Policy.BestFit, size, Block.Alignment, Growth.None);

    /// <summary>
    /// For the owner, with no lock. False if there is mail to collect first, or if the block is not live here.
    /// </summary>
    public bool TryFree(Block block)
    {
        if (HasMail || !Blocks.IsLive(block))
            return false;
        Blocks.Release(block);
        return true;
    }

    public void Post(Block block)
    {
        *block.Links<Letter>() = new Letter { Next = _mailbox, Stamp = ~(nint)block.Address };
        Volatile.Write(ref _mailbox, (nint)block.Address);
    }

    /// <summary>For any thread that holds the lock: whether a block in this segment is live, and not posted.</summary>
    public readonly bool IsLive(Segment* segment, Block block) => Blocks.IsLiveIn(segment, block) && !IsPosted(block);

    public void CollectMail()
    {
        while (_mailbox != 0)
        {
            var block = new Block((byte*)_mailbox);
            _mailbox = block.Links<Letter>()->Next;
            block.Links<Letter>()->Stamp = 0;
            Blocks.Release(block);
        }
    }

    /// <summary>Whether a block that looks live is in the mailbox. The stamp spares nearly every search.</summary>
    private readonly bool IsPosted(Block block)
    {
        if (block.Links<Letter>()->Stamp != ~(nint)block.Address)
            return false;

        var posted = new Block((byte*)_mailbox);
        while (posted.Exists && !posted.Is(block))
            posted = new Block((byte*)posted.Links<Letter>()->Next);
        return posted.Exists;
    }

    private struct Letter
    {
        public nint Next;
        public nint Stamp;
    }
}
