using System.Numerics;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Fast.Runs;

namespace MallocShim.Core.Fast.Slabs;

/// <summary>
/// The second side table of a slab that lends its <i>gaps</i>, the free stretches between its taken slots. A slot of
/// any class may be cut from a gap, and is then a <i>guest</i>. The slots that the slab had out before are its
/// <i>natives</i>. They keep their states in the first table, which hands out no more.
/// <para>
/// This table divides the slab into <i>units</i> of 16 bytes, and is followed by a bit and a byte for each. The bit is
/// set while a taken slot covers the unit. The byte of a guest's first unit is its <see cref="SlotState"/>, and that of
/// its second unit, if it has one, is its <see cref="TagOf">tag</see>. Every other byte is 0.
/// </para>
/// </summary>
/// <remarks>The shard's lock guards all of it, except for the states of guests.</remarks>
internal unsafe struct Host
{
    public const nuint Unit = GranuleMap.GuestUnit;

    /// <summary>Tags start above the states, so that a pointer into a guest is never taken for one.</summary>
    public const int FirstTag = (int)SlotState.Sampled + 1;

    /// <summary>Its place in one of the <see cref="Lender"/>'s lists.</summary>
    public RingLinks Links;

    /// <summary>That list, or null.</summary>
    public Ring<Host>* List;

    public Slab* Slab;

    /// <summary>The units that were freed since a search last started at the first.</summary>
    public uint FreedUnits;

    // A search that fills a bin stops, and goes on from here. It has passed no longer gap than the second figure.
    private uint _cursor, _longestPassed;

    public SlotState* States { get; private set; }

    public uint Units { get; private set; }

    public uint TakenUnits { get; private set; }

    /// <summary>How many taken slots and gaps it has.</summary>
    public int Blocks { get; private set; }

    // The word before the first and the word after the last have every bit set, and so end each search.
    private ulong* Bits => (ulong*)((Host*)Unsafe.AsPointer(ref this) + 1) + 1;

    public static nuint TableSizeFor(Run* run) =>
        (nuint)sizeof(Host) + (2 * sizeof(ulong)) + (run->Size / Unit / 8) + (run->Size / Unit) + 1;

    public static int TagOf(SizeClass sizeClass) => FirstTag + (int)sizeClass.Index;

    /// <summary>Whether a unit's byte is the state of a guest.</summary>
    [MethodImpl(AggressiveInlining)]
    public static bool StartsGuest(SlotState state) => (uint)state - 1 < FirstTag - 1;

    /// <summary>A guest of one unit has no tag. What follows its state is 0, or the next guest's state.</summary>
    public static SizeClass ClassOf(SlotState* guest) => new((nuint)(Math.Max((int)guest[1], FirstTag) - FirstTag));

    /// <summary>Readies a table that is not cleared.</summary>
    public void Open(Slab* slab, Run* run)
    {
        Bytes.Clear(Unsafe.AsPointer(ref this), TableSizeFor(run));
        (Units, Blocks) = ((uint)(run->Size / Unit), 1);
        Slab = slab;
        Bits[-1] = Bits[Units / 64] = ulong.MaxValue;
        States = (SlotState*)(Bits + (Units / 64) + 1);

        uint length = slab->SlotSize / (uint)Unit;
        for (uint index = 0, end; index < slab->Capacity; index = end + 1)
        {
            for (end = index; slab->States[end] is not (SlotState.Free or SlotState.Missing);)
                end++;
            if (end != index)
                Occupy(index * length, length, end - index);
        }
    }

    public readonly byte* AddressOf(uint unit) => Slab->Start + (unit * Unit);

    public readonly uint UnitAt(void* address) => (uint)(Bytes.Between(Slab->Start, address) / Unit);

    public bool IsTaken(nint unit) => ((Bits[unit >> 6] >> (int)unit) & 1) != 0;

    /// <summary>The first unit from this one on that is taken, or the count of units.</summary>
    [MethodImpl(AggressiveInlining)]
    public uint NextTaken(uint unit)
    {
        ulong* word = Bits + (unit / 64);
        ulong taken = *word & (ulong.MaxValue << (int)unit);
        while (taken == 0)
            taken = *++word;
        return (uint)((word - Bits) * 64) + (uint)BitOperations.TrailingZeroCount(taken);
    }

    public uint CountTaken(uint first, uint end)
    {
        int count = -BitOperations.PopCount(Bits[first / 64] & ~(ulong.MaxValue << (int)first));
        for (uint word = first / 64; word != end / 64; word++)
            count += BitOperations.PopCount(Bits[word]);
        return (uint)(count + BitOperations.PopCount(Bits[end / 64] & ~(ulong.MaxValue << (int)end)));
    }

    /// <summary>Measures the native, guest or gap that starts at a unit.</summary>
    /// <param name="unit">The unit.</param>
    /// <param name="state">Its state; null for a gap.</param>
    /// <returns>Its length in units.</returns>
    public uint Measure(uint unit, out SlotState* state)
    {
        state = !IsTaken((nint)unit) ? null
            : StartsGuest(States[unit]) ? States + unit
            : Slab->States + (unit * (uint)Unit / Slab->SlotSize);
        return state == null ? NextTaken(unit) - unit : LengthOf(state);
    }

    /// <summary>Cuts cached guests from the gaps, as <see cref="Slab.Take"/> takes slots.</summary>
    /// <param name="order">What to cut.</param>
    /// <param name="top">The end of the room for slots, which starts at the order's bottom.</param>
    /// <returns>The lowest place written. Unless that is the bottom, call <see cref="EndSearch"/>.</returns>
    public Slot* Lend(in SlotOrder order, Slot* top)
    {
        (uint length, uint mask) = ((uint)(order.Class.SlotSize / Unit), (uint)(order.Alignment / Unit) - 1);
        if (_cursor == 0)
            FreedUnits = 0;

        uint longest = _longestPassed, end = _cursor;
        for (uint start; top != order.Bottom && (start = NextFree(end)) < Units;)
        {
            end = NextTaken(start);
            uint first = (start + mask) & ~mask;
            if (first + length <= end)
            {
                uint count = Math.Min((end - first) / length, (uint)(top - order.Bottom));
                top = Cut(first, count, order.Class, top);
                longest = Math.Max(longest, first - start);
                start = first + (count * length);
                end = top == order.Bottom ? start : end;
            }
            longest = Math.Max(longest, end - start);
        }
        (_longestPassed, _cursor) = (longest, end);
        return top;
    }

    /// <returns>The bytes of the longest gap that the search has left.</returns>
    public nuint EndSearch()
    {
        nuint longest = _longestPassed * Unit;
        _longestPassed = _cursor = 0;
        return longest;
    }

    /// <summary>Frees a native or a guest.</summary>
    /// <returns>Its size.</returns>
    [MethodImpl(AggressiveInlining)]
    public nuint Free(Slot slot)
    {
        (uint first, uint length) = (UnitAt(slot.Address), LengthOf(slot.State));
        Invariant.Holds(*slot.State != SlotState.Free && IsTaken((nint)first), "a slot goes back to its host once"u8);
        if (slot.State == States + first && length > 1)
            slot.State[1] = SlotState.Free;
        *slot.State = SlotState.Free;
        Blocks -= FreeSides(first, length);
        Flip(first, length);
        (TakenUnits, FreedUnits) = (TakenUnits - length, FreedUnits + length);
        return length * Unit;
    }

    private readonly uint LengthOf(SlotState* state) =>
        (uint)((Bytes.Between(States, state) < Units ? ClassOf(state).SlotSize : Slab->SlotSize) / Unit);

    /// <summary>The first unit from this one on that is free; at least the count of units, if there is none.</summary>
    [MethodImpl(AggressiveInlining)]
    private uint NextFree(uint unit)
    {
        ulong* word = Bits + (unit / 64), end = Bits + (Units / 64);
        ulong free = ~*word & (ulong.MaxValue << (int)unit);
        while (free == 0 && word != end)
            free = ~*++word;
        return (uint)((word - Bits) * 64) + (uint)BitOperations.TrailingZeroCount(free);
    }

    private Slot* Cut(uint first, uint count, SizeClass sizeClass, Slot* top)
    {
        uint length = (uint)(sizeClass.SlotSize / Unit);
        Occupy(first, length, count);
        for (; count != 0; count--, first += length)
        {
            Invariant.Holds(States[first] == SlotState.Free, "a gap's bytes are 0"u8);
            States[first] = SlotState.Cached;
            if (length > 1)
                States[first + 1] = (SlotState)TagOf(sizeClass);
            *--top = new Slot(AddressOf(first), States + first);
        }
        return top;
    }

    /// <summary>Makes some adjacent slots out of a gap.</summary>
    private void Occupy(uint first, uint length, uint count)
    {
        Invariant.Holds(NextTaken(first) >= first + (count * length), "slots are cut from one gap"u8);
        Blocks += (int)count - 1 + FreeSides(first, count * length);
        Flip(first, count * length);
        TakenUnits += count * length;
    }

    [MethodImpl(AggressiveInlining)]
    private int FreeSides(uint first, uint length) =>
        (IsTaken((nint)first - 1) ? 0 : 1) + (IsTaken((nint)(first + length)) ? 0 : 1);

    [MethodImpl(AggressiveInlining)]
    private void Flip(uint first, uint length)
    {
        ulong* word = Bits + (first / 64), last = Bits + ((first + length) / 64);
        *word ^= ~(ulong.MaxValue << (int)first);
        for (; word != last; word++)
            *word = ~*word;
        *word ^= ~(ulong.MaxValue << (int)(first + length));
    }
}
