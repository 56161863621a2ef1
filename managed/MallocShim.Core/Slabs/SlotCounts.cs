namespace MallocShim.Core.Slabs;

/// <summary>A shard's counts of slabs and slots. A slot is <i>taken</i> while it is cached or live.</summary>
internal unsafe struct SlotCounts
{
    public nuint Slabs;
    public nuint Slots;
    public nuint TakenSlots;
    public nuint TakenBytes;

    /// <summary>The sum of <see cref="Slab.FreshBytes"/>.</summary>
    public nuint FreshBytes;

    /// <summary>Counts a slab in, with a change of 1, or out, with -1.</summary>
    public void NoteSlabs(long change, Slab* slab)
    {
        (Slabs, Slots) = (Slabs + (nuint)change, Slots + (nuint)(change * slab->Capacity));
        FreshBytes += (nuint)(change * slab->FreshBytes);
    }

    public void NoteTaken(long count, nuint slotSize) =>
        (TakenSlots, TakenBytes) = (TakenSlots + (nuint)count, TakenBytes + ((nuint)count * slotSize));
}
