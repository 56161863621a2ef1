namespace MallocShim.Core.Slabs;

/// <summary>
/// A cache's slabs of one class. A slab with slots both out and to give is in <see cref="Open"/>, oldest first, so
/// that it gathers frees before it serves again. One with none out is in <see cref="Spare"/>. A full one is in no list.
/// </summary>
internal unsafe struct Shelf
{
    public SlabList Open;
    public SlabList Spare;

    /// <summary>The slots of all its slabs, full ones included.</summary>
    public nint Capacity;

    /// <summary>How many slots its slabs could hand out.</summary>
    public readonly nint CountFree()
    {
        nint count = 0;
        for (Slab* slab = Open.First; slab != null; slab = slab->Next)
            count += slab->Capacity - slab->Out;
        for (Slab* slab = Spare.First; slab != null; slab = slab->Next)
            count += slab->Capacity;
        return count;
    }
}
