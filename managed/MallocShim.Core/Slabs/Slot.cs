namespace MallocShim.Core.Slabs;

/// <summary>A block of a slab. It has no header; while it is free, its first word links it to the next free one.</summary>
internal unsafe struct Slot
{
    public Slot* Next;
}

/// <summary>A list of free slots of one size class, and its length.</summary>
internal readonly unsafe struct Chain(Slot* first, nint count)
{
    public Slot* First { get; } = first;

    public nint Count { get; } = count;

    public bool IsEmpty => First == null;
}
