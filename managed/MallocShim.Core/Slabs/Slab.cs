using MallocShim.Core.Os;

namespace MallocShim.Core.Slabs;

/// <summary>
/// Describes one block of the heap that is cut into equal slots. It lives in side memory, so that a program's overrun
/// cannot reach it, and is changed only inside its owner's gate.
/// </summary>
/// <remarks>
/// Slots are carved from the front as they are needed, so that a slab's pages stay untouched until then.
/// A carved slot is either in <see cref="Free"/> or counted in <see cref="Out"/>: live, cached or in the post.
/// </remarks>
internal unsafe struct Slab
{
    private const nuint CarvingSize = 4 * Bytes.KiB;

    public Slot* Free;
    public int Out;
    public int Carved;
    public int Capacity;
    public int SlotSize;
    public byte* Start;
    public nuint Span;
    public SizeClass Class;

    // Links of a SlabList.
    public Slab* Next;
    public Slab* Previous;

    public readonly bool HasSlots => Free != null || Carved < Capacity;

    public readonly Slot* SlotAt(int index) => (Slot*)(Start + ((nint)index * SlotSize));

    /// <summary>Hands out every free slot; if there is none, about a page of new ones.</summary>
    public Chain TakeSlots()
    {
        if (Free == null)
            Carve(Math.Min(Math.Max((int)CarvingSize / SlotSize, 1), Capacity - Carved));

        var chain = new Chain(Free, Carved - Out);
        Free = null;
        Out = Carved;
        return chain;
    }

    [MethodImpl(AggressiveInlining)]
    public void Put(Slot* slot)
    {
        slot->Next = Free;
        Free = slot;
        Out--;
    }

    /// <summary>Forgets the free list of a slab with no slot out, so that it serves in address order again.</summary>
    public void Rewind()
    {
        Free = null;
        Carved = 0;
    }

    private void Carve(int count)
    {
        nint size = SlotSize;
        Slot* slot = Free = SlotAt(Carved);
        for (Slot* last = SlotAt(Carved + count - 1); slot != last; slot = (Slot*)((byte*)slot + size))
            slot->Next = (Slot*)((byte*)slot + size);
        slot->Next = null;
        Carved += count;
    }
}

/// <summary>A doubly linked list of slabs. Zero is empty.</summary>
internal unsafe struct SlabList
{
    private Slab* _last;

    public Slab* First { get; private set; }

    public void Append(Slab* slab)
    {
        slab->Next = null;
        slab->Previous = _last;
        if (_last != null)
            _last->Next = slab;
        else
            First = slab;
        _last = slab;
    }

    public void Remove(Slab* slab)
    {
        if (slab->Previous != null)
            slab->Previous->Next = slab->Next;
        else
            First = slab->Next;

        if (slab->Next != null)
            slab->Next->Previous = slab->Previous;
        else
            _last = slab->Previous;
    }
}
