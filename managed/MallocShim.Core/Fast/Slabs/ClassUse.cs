namespace MallocShim.Core.Fast.Slabs;

/// <summary>A shard's use of one size class: how many slabs it has, and which requests they were made for.</summary>
internal struct ClassUse
{
    // So many slabs of one size hold 1 MiB or so. Rounding then costs more than a class's last, partly used slab.
    private const int Bulk = 16;

    public int SlabCount;

    private ushort _lastSteps;
    private ushort _repeats;

    /// <summary>Notes the request that a slab is about to be made for.</summary>
    /// <returns>
    /// Whether that size deserves a fitted class, because many slabs in a row were made for it. A class that already
    /// has many slabs is left alone: its free slots might never be asked for again.
    /// </returns>
    public bool DeservesFittedClass(nuint request)
    {
        ushort steps = (ushort)((request + 15) / 16);
        _repeats = (ushort)(steps == _lastSteps ? Math.Min(_repeats + 1, Bulk) : 1);
        _lastSteps = steps;
        return _repeats == Bulk && SlabCount is >= Bulk and <= 2 * Bulk;
    }
}
