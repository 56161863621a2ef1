using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Support;

/// <summary>
/// A growable array in <see cref="SideMemory"/>. Its items move when it grows or when one is inserted.
/// </summary>
internal unsafe struct SideList<T>
    where T : unmanaged
{
    private nuint _capacity;

    public T* Items { get; private set; }

    public nuint Count { get; private set; }

    public readonly T* End => Items + Count;

    /// <summary>
    /// A binary search: how many items have an address at or below this one. Each item must begin with its address, and
    /// the list must be sorted by it.
    /// </summary>
    public readonly nuint CountUpTo(void* address)
    {
        nuint low = 0;
        for (nuint high = Count; low < high;)
        {
            nuint middle = (low + high) / 2;
            if (*(void**)(Items + middle) <= address)
                low = middle + 1;
            else
                high = middle;
        }
        return low;
    }

    /// <summary>Makes sure that one more item fits, so that <see cref="Insert"/> cannot fail.</summary>
    public bool MakeRoom(ref SideMemory memory)
    {
        if (Count < _capacity)
            return true;

        nuint capacity = Math.Max(2, 2 * _capacity);
        var items = (T*)memory.Take(capacity * (nuint)sizeof(T));
        if (items == null)
            return false;

        Bytes.Copy(Items, items, Count * (nuint)sizeof(T));
        memory.Return(Items, _capacity * (nuint)sizeof(T));
        Items = items;
        _capacity = capacity;
        return true;
    }

    /// <summary>Inserts a zeroed item at the index. Call <see cref="MakeRoom"/> first.</summary>
    public T* Insert(nuint index)
    {
        Invariant.Holds(Count < _capacity && index <= Count, "a list has room for an insertion"u8);
        T* item = Items + index;
        Bytes.Copy(item, item + 1, Bytes.Between(item, End));
        Bytes.Clear(item, (nuint)sizeof(T));
        Count++;
        return item;
    }

    public T* Append() => Insert(Count);

    public void Remove(T* item)
    {
        Bytes.Copy(item + 1, item, Bytes.Between(item + 1, End));
        Count--;
    }
}
