namespace MallocShim.Core.Slabs;

/// <summary>
/// The slots that other threads have freed for a cache: a stack of batches for each class. Any thread may post.
/// Only the one inside the cache's gate may take, and with a single taker a batch cannot vanish under it.
/// </summary>
internal unsafe struct Inbox
{
    private const int CountShift = 48;

    private long _bytes;
    private PerClass<nint> _stacks;

    /// <summary>About how many bytes are waiting.</summary>
    public long Bytes => Volatile.Read(ref _bytes);

    public void Post(SizeClass sizeClass, Chain chain)
    {
        Interlocked.Add(ref _bytes, chain.Count * (long)sizeClass.BlockSize);
        ref nint top = ref _stacks.At(sizeClass);
        nint below;
        do
        {
            below = Volatile.Read(ref top);
            Envelope(chain.First) = below | (chain.Count << CountShift);
        }
        while (Interlocked.CompareExchange(ref top, (nint)chain.First, below) != below);
    }

    /// <summary>The newest batch of a class; empty if there is none.</summary>
    public Chain Take(SizeClass sizeClass)
    {
        ref nint top = ref _stacks.At(sizeClass);
        while (Volatile.Read(ref top) is var first && first != 0)
        {
            nint envelope = Envelope((Slot*)first);
            if (Interlocked.CompareExchange(ref top, envelope & (((nint)1 << CountShift) - 1), first) == first)
            {
                var chain = new Chain((Slot*)first, envelope >>> CountShift);
                Interlocked.Add(ref _bytes, -chain.Count * (long)sizeClass.BlockSize);
                return chain;
            }
        }
        return default;
    }

    /// <summary>The second word of a batch's first slot: its length, and the batch below it.</summary>
    private static ref nint Envelope(Slot* first) => ref ((nint*)first)[1];
}
