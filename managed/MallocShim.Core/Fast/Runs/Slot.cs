using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Fast.Runs;

/// <summary>
/// A slot's state is a byte in a side table, so changing it takes no atomic operation, and no write to the slot can
/// damage it. Only the thread that has the slot writes it. A change to or from <see cref="Free"/> also needs the
/// shard's lock.
/// </summary>
internal enum SlotState : byte
{
    /// <summary>In its slab.</summary>
    Free,

    /// <summary>In some thread's bin.</summary>
    Cached,

    /// <summary>With the program.</summary>
    Live,

    /// <summary>
    /// With the program, and sampled by the profile. Its free fails the fast path's test for <see cref="Live"/>.
    /// </summary>
    Sampled,

    /// <summary>Past the last slot of its slab.</summary>
    Missing = byte.MaxValue,
}

/// <summary>A slot, as bins hold it. The allocator never reads or writes the slot itself.</summary>
internal unsafe struct Slot(void* address, SlotState* state)
{
    public void* Address = address;
    public SlotState* State = state;

    /// <summary>Gives the slot to the program.</summary>
    [MethodImpl(AggressiveInlining)]
    public static void* HandOut(Slot* slot)
    {
        Invariant.Holds(*slot->State == SlotState.Cached, "only a cached slot is handed out"u8);
        *slot->State = SlotState.Live;
        return slot->Address;
    }
}
