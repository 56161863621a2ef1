using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Fast.Slabs;

/// <summary>A shard's use of one size class: its slabs, their free slots, and the demand for those.</summary>
internal struct ClassUse
{
    // So many slabs of one size hold 1 MiB or so. Rounding then costs more than a class's last, partly used slab.
    private const int Bulk = 16;

    // A class's swings may use a few times its recent demand, and a few slabs even if its bins have met all of that.
    private const ulong SurplusPerDemand = 4, LeastSurplus = 256 * Bytes.KiB;

    public int SlabCount;

    /// <summary>The free slots of its slabs, hosts aside.</summary>
    public uint FreeSlots;

    // The slots that it has taken, halved for each of the shard's epochs since; and the epoch of that figure.
    private uint _demand, _epoch;

    private ushort _lastSteps;
    private ushort _repeats;

    public void NoteTaken(uint slots, uint epoch) =>
        (FreeSlots, _demand, _epoch) = (FreeSlots - slots, DemandIn(epoch) + slots, epoch);

    /// <summary>
    /// Whether it has far more free slots than it is likely to need, so that its slabs may lend their gaps.
    /// </summary>
    public readonly bool HasSurplus(uint slotSize, uint epoch) =>
        (ulong)FreeSlots * slotSize > LeastSurplus && FreeSlots > SurplusPerDemand * DemandIn(epoch);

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

    private readonly uint DemandIn(uint epoch) => _demand >> (int)Math.Min(epoch - _epoch, 31);
}
