namespace MallocShim.Core.Fast.Slabs;

/// <summary>
/// A shard's counts of slabs, of their slots and of large blocks. A slot is <i>taken</i> while it is cached or live.
/// </summary>
internal unsafe struct SlotCounts
{
    public nuint Slabs;
    public nuint SlotsInSlabs;
    public nuint TakenSlots;
    public nuint TakenBytes;
    public nuint LargeBlocks;
    public nuint LargeBytes;

    /// <summary>Counts a slab in, with a change of 1, or out, with -1.</summary>
    public void NoteSlabs(long change, Slab* slab) =>
        (Slabs, SlotsInSlabs) = (Slabs + (nuint)change, SlotsInSlabs + (nuint)(change * slab->Capacity));

    public void NoteTaken(long count, nuint slotSize) =>
        (TakenSlots, TakenBytes) = (TakenSlots + (nuint)count, TakenBytes + ((nuint)count * slotSize));

    [MethodImpl(AggressiveInlining)]
    public void NoteLarge(long count, nuint size)
    {
        LargeBlocks += (nuint)count;
        LargeBytes += (nuint)count * size;
    }
}
