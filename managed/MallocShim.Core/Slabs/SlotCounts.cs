namespace MallocShim.Core.Slabs;

/// <summary>A shard's counts of slabs and slots. A slot is <i>taken</i> while it is cached or live.</summary>
internal struct SlotCounts
{
    public nuint Slabs;
    public nuint Slots;
    public nuint TakenSlots;
    public nuint TakenBytes;

    /// <summary>The sum of <see cref="Slab.FreshBytes"/>.</summary>
    public nuint FreshBytes;

    public void NoteSlabs(long count, long capacity) =>
        (Slabs, Slots) = (Slabs + (nuint)count, Slots + (nuint)(count * capacity));

    public void NoteTaken(long count, nuint slotSize) =>
        (TakenSlots, TakenBytes) = (TakenSlots + (nuint)count, TakenBytes + ((nuint)count * slotSize));
}
