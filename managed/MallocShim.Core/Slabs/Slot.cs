namespace MallocShim.Core.Slabs;

/// <summary>
/// A block of a slab. It has no header; while it is free, its first word links it to the next free one.
/// </summary>
internal unsafe struct Slot
{
    public Slot* Next;

    // Only private heaps keep this. It costs a store in each call, and catches every double free.
    private nuint _stamp;

    /// <summary>Whether the slot has been freed, and not handed out since.</summary>
    public bool IsStamped => _stamp == StampValue;

    private nuint StampValue => (nuint)((ulong)Unsafe.AsPointer(ref this) ^ 0x9E3779B97F4A7C15);

    public void Stamp() => _stamp = StampValue;

    public void Unstamp() => _stamp = 0;
}

/// <summary>A list of free slots of one size class, and its length.</summary>
internal readonly unsafe struct Chain(Slot* first, nint count)
{
    public Slot* First { get; } = first;

    public nint Count { get; } = count;

    public bool IsEmpty => First == null;
}
