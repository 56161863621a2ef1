namespace MallocShim.Core.Base.Support;

/// <summary>
/// A hash table from an address to one word, such as a size. It uses linear probing, is at most half full, and lives in
/// <see cref="SideMemory"/>.
/// </summary>
internal unsafe struct AddressMap
{
    private nuint _capacity;

    /// <summary>The slots, in no order. An empty one has a null address.</summary>
    public Entry* First { get; private set; }

    public readonly Entry* End => First + _capacity;

    public nuint Count { get; private set; }

    /// <summary>Makes sure that one more entry fits, so that <see cref="Add"/> cannot fail.</summary>
    public bool MakeRoom(ref SideMemory memory)
    {
        if (2 * (Count + 1) <= _capacity)
            return true;

        Entry* old = First;
        nuint oldCapacity = _capacity;
        nuint capacity = Math.Max(16, 2 * oldCapacity);
        var entries = (Entry*)memory.Take(capacity * (nuint)sizeof(Entry));
        if (entries == null)
            return false;

        First = entries;
        _capacity = capacity;
        for (Entry* entry = old; entry < old + oldCapacity; entry++)
        {
            if (entry->Address != null)
                *Probe(entry->Address) = *entry;
        }
        memory.Return(old, oldCapacity * (nuint)sizeof(Entry));
        return true;
    }

    /// <summary>The entry for an address, or null. It is valid until the map changes.</summary>
    public readonly Entry* Find(void* address)
    {
        Entry* entry = Count == 0 ? null : Probe(address);
        return entry != null && entry->Address != null ? entry : null;
    }

    public void Add(void* address, nuint value)
    {
        Invariant.Holds(Count < _capacity && Probe(address)->Address == null, "a map has room, and no address twice"u8);
        *Probe(address) = new Entry { Address = (byte*)address, Value = value };
        Count++;
    }

    /// <summary>Removes an entry, and shifts later entries back so that no probe stops early at the gap.</summary>
    public void Remove(Entry* entry)
    {
        nuint mask = _capacity - 1;
        var gap = (nuint)(entry - First);
        for (nuint slot = (gap + 1) & mask; First[slot].Address != null; slot = (slot + 1) & mask)
        {
            if (((slot - HomeOf(First[slot].Address)) & mask) >= ((slot - gap) & mask))
            {
                First[gap] = First[slot];
                gap = slot;
            }
        }
        First[gap].Address = null;
        Count--;
    }

    private readonly nuint HomeOf(void* address) =>
        (nuint)(((ulong)address * 0x9E3779B97F4A7C15) >> 32) & (_capacity - 1);

    private readonly Entry* Probe(void* address)
    {
        nuint slot = HomeOf(address);
        while (First[slot].Address != null && First[slot].Address != address)
            slot = (slot + 1) & (_capacity - 1);
        return First + slot;
    }

    public struct Entry
    {
        public byte* Address;

        /// <summary>A size, a number or a pointer, as the map's owner chooses.</summary>
        public nuint Value;
    }
}
