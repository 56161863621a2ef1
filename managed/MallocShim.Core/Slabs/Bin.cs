using System.Runtime.Intrinsics.X86;

namespace MallocShim.Core.Slabs;

/// <summary>
/// A thread's free slots of one class, newest first: what <c>malloc</c> pops and <c>free</c> pushes. Only that thread
/// touches it. It may be loaded past its limit, and then takes no frees until enough have been popped.
/// </summary>
internal unsafe struct Bin
{
    private int _room;
    private int _limit;

    public Slot* First { get; private set; }

    public readonly bool HasRoom => _room > 0;

    public readonly int Count => _limit - _room;

    public int Limit
    {
        readonly get => _limit;
        set
        {
            _room += value - _limit;
            _limit = value;
        }
    }

    [MethodImpl(AggressiveInlining)]
    public Slot* Pop()
    {
        Slot* slot = First;
        DropFirst(slot);
        return slot;
    }

    [MethodImpl(AggressiveInlining)]
    public void DropFirst(Slot* slot)
    {
        First = slot->Next;
        if (Sse.IsSupported)
            Sse.Prefetch0(First);
        _room++;
    }

    [MethodImpl(AggressiveInlining)]
    public void Push(Slot* slot)
    {
        slot->Next = First;
        First = slot;
        _room--;
    }

    /// <summary>Replaces the contents, and gives the old ones.</summary>
    public Slot* Exchange(Chain chain)
    {
        Slot* old = First;
        First = chain.First;
        _room = _limit - (int)chain.Count;
        return old;
    }
}
