namespace MallocShim.Core.Slabs;

/// <summary>A shard's use of one size class: how many slabs it has, and which requests they were made for.</summary>
internal struct ClassUse
{
    private const int Bulk = 16;

    public int SlabCount;

    private ushort _lastSteps;
    private ushort _repeats;

    /// <summary>Notes the request that a slab is about to be made for.</summary>
    /// <returns>
    /// Whether that size is held in bulk, and so deserves a class. A class that is already large is left as it is,
    /// because no request might then come for its free slots.
    /// </returns>
    public bool ShowsBulk(nuint request)
    {
        ushort steps = (ushort)((request + 15) / 16);
        _repeats = (ushort)(steps == _lastSteps ? Math.Min(_repeats + 1, Bulk) : 1);
        _lastSteps = steps;
        return _repeats == Bulk && SlabCount is >= Bulk and <= 2 * Bulk;
    }
}
