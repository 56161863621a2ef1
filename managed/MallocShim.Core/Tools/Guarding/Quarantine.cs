using System.Runtime.Intrinsics.X86;
using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>
/// The queue of freed filled blocks, oldest first. Scattered blocks keep far more memory resident than their own bytes,
/// so it also counts the pages that they start on.
/// </summary>
internal unsafe struct Quarantine
{
    public const nuint MostBytes = 8 * Bytes.MiB;

    // No block takes less than 48 bytes, so the limit on bytes keeps the ring from overflowing.
    private const nuint Length = 1 << 18;

    // Pages are counted by their number modulo this. The count matters only when it is far lower.
    private const nuint PageCounters = 1 << 16;

    // Far enough ahead for a miss to be over, even when a free lets several blocks out.
    private const nuint PrefetchDistance = 8;

    private const nuint TablesSize = (Length * sizeof(long)) + (PageCounters * sizeof(uint));

    private void** _ring;
    private uint* _blocksOnPage;
    private nuint _oldest;
    private nuint _newest;
    private nuint _bytes;
    private nuint _pages;

    public readonly PageRange Tables => new((byte*)_ring, (byte*)_ring + (_ring != null ? TablesSize : 0));

    public readonly bool IsEmpty => _oldest == _newest;

    /// <summary>
    /// Whether it has more bytes than the limit, or keeps more pages resident than the limit and the live bytes.
    /// </summary>
    public readonly bool Exceeds(nuint limit, nuint liveBytes) =>
        !IsEmpty && (_bytes > limit || _pages * Pages.Size > limit + liveBytes);

    /// <summary>Maps the tables at the first call. False if there is no memory for them.</summary>
    public bool TryOpen()
    {
        if (_ring == null && (_ring = (void**)Pages.Map(TablesSize)) != null)
            _blocksOnPage = (uint*)(_ring + Length);
        return _ring != null;
    }

    public void Add(void* block, nuint size)
    {
        _ring[_newest++ % Length] = block;
        _bytes += size;
        _pages += CounterOf(block)++ == 0 ? 1u : 0;
    }

    public readonly void* Oldest => _ring[_oldest % Length];

    public void RemoveOldest(nuint size)
    {
        _pages -= --CounterOf(Oldest) == 0 ? 1u : 0;
        _bytes -= size;
        _oldest++;

        // By now a block has left the processor's caches, and it will be checked when its turn comes.
        if (Sse.IsSupported)
        {
            var soon = (byte*)_ring[(_oldest + PrefetchDistance) % Length];
            Sse.Prefetch0(soon);
            Sse.Prefetch0(soon + Bytes.CacheLine);
        }
    }

    private readonly ref uint CounterOf(void* block) =>
        ref _blocksOnPage[((nuint)block >> (int)nuint.TrailingZeroCount(Pages.Size)) % PageCounters];
}
