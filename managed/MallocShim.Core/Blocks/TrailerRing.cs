namespace MallocShim.Core.Blocks;

/// <summary>A circular list of free blocks, threaded through their trailers. A zeroed ring is empty.</summary>
internal unsafe struct TrailerRing
{
    private Trailer _first;

    /// <summary>The first block, or none.</summary>
    public readonly Block First
    {
        get
        {
            Block block = IsEmpty ? Block.None : new Block(_first.End).Previous;
            if (block.Exists && !block.CheckedFree().IsTracked)
                Damage.StopAt(block);
            return block;
        }
    }

    private readonly bool IsEmpty => _first.End == null;

    [MethodImpl(AggressiveInlining)]
    public void Add(Trailer trailer, bool asFirst)
    {
        Trailer next = IsEmpty ? trailer : _first;
        Join(IsEmpty ? trailer : Follow(next.Previous), trailer);
        Join(trailer, next);
        _first = asFirst ? trailer : next;
    }

    [MethodImpl(AggressiveInlining)]
    public void Remove(Trailer trailer)
    {
        Trailer next = Follow(trailer.Next);
        Join(Follow(trailer.Previous), next);
        if (_first.End == trailer.End)
            _first = next.End != trailer.End ? next : default;
    }

    [MethodImpl(AggressiveInlining)]
    private static Trailer Follow(Link link) => new(link.Follow().Address);

    [MethodImpl(AggressiveInlining)]
    private static void Join(Trailer previous, Trailer next)
    {
        previous.Next.Set(next.End);
        next.Previous.Set(previous.End);
    }
}
