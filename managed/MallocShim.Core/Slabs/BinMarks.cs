namespace MallocShim.Core.Slabs;

/// <summary>
/// The tops of a cache's bins after the last reset, when no slot was live. A pop leaves its slot in the bin's array. So
/// if the owner has only popped and pushed since, the next reset finds the live slots between each top and its mark,
/// and need not look at any slab.
/// </summary>
/// <remarks>Marks are void once an array has changed in another way, or the shard has changed at all.</remarks>
internal unsafe struct BinMarks
{
    // The numbers of the bins that had slots.
    private PerClass<byte> _marked;
    private int _count;

    public void Set(Bin* first)
    {
        var marked = (byte*)Unsafe.AsPointer(ref _marked);
        _count = 0;
        for (int index = 0; index <= SizeClass.Count; index++)
        {
            first[index].Mark = first[index].End;
            if (first[index].Count != 0)
                marked[_count++] = (byte)index;
        }
    }

    /// <summary>Makes the slots that were popped since cached again.</summary>
    /// <returns>False if some may still be live, because a push has overwritten them.</returns>
    public bool TryRewind(Bin* first)
    {
        // Which bins were used cannot be guessed, so they are listed without a branch.
        Unsafe.SkipInit(out PerClass<byte> used);
        var usedEnd = (byte*)&used;
        for (byte* next = (byte*)Unsafe.AsPointer(ref _marked), end = next + _count; next != end; next++)
        {
            *usedEnd = *next;
            usedEnd += first[*next].HasLeftMark ? 1 : 0;
        }

        for (var next = (byte*)&used; next != usedEnd; next++)
        {
            Bin* bin = first + *next;
            Slot* top = bin->End;
            Slot* mark = bin->Mark;
            for (; top < mark && *top->State == SlotState.Live; top++)
                *top->State = SlotState.Cached;
            bin->RaiseTop(top);
            if (top != mark)
                return false;
        }
        return true;
    }
}
