namespace MallocShim.Core.Slabs;

/// <summary>What a shard has, for the statistics. A slot is taken while it is cached or live.</summary>
internal struct SlotCounts
{
    public nuint Slabs { get; private set; }

    public nuint Slots { get; private set; }

    public nuint TakenSlots { get; private set; }

    public nuint TakenBytes { get; private set; }

    public void Add(in SlotCounts other)
    {
        Slabs += other.Slabs;
        Slots += other.Slots;
        TakenSlots += other.TakenSlots;
        TakenBytes += other.TakenBytes;
    }

    /// <summary>Takes cached slots off. A slot that passes between threads meanwhile may be seen in two bins.</summary>
    public void Discount(nuint count, nuint slotSize)
    {
        TakenSlots -= Math.Min(count, TakenSlots);
        TakenBytes -= Math.Min(count * slotSize, TakenBytes);
    }

    public void NoteSlabs(long count, long capacity)
    {
        Slabs += (nuint)count;
        Slots += (nuint)(count * capacity);
    }

    public void NoteTaken(long count, nuint slotSize)
    {
        TakenSlots += (nuint)count;
        TakenBytes += (nuint)count * slotSize;
    }
}
