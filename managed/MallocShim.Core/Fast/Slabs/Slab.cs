using System.Numerics;
using System.Runtime.Intrinsics;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Fast.Runs;

namespace MallocShim.Core.Fast.Slabs;

/// <summary>
/// The side table of a run that is cut into slots of one size. It is followed by a <see cref="SlotState"/> for each
/// slot, and then by at least one <see cref="SlotState.Missing"/>, up to a whole vector. The shard's lock guards all of
/// it, except for the states of cached and live slots.
/// </summary>
internal unsafe struct Slab
{
    public const int StatesPerVector = 16;

    /// <summary>Its place in the list of its class's slabs that have free slots.</summary>
    public RingLinks Links;

    public byte* Start;

    /// <summary>
    /// Its second table, once it lends its gaps. It is then in no list, and its free count stands still.
    /// </summary>
    public Host* Host;

    public uint SlotSize;
    public int Capacity;
    public int FreeCount;

    // No free slot has a lower index.
    private ushort _lowestFree;
    private byte _classIndex;

    /// <summary>
    /// Whether some of its pages may be free in the record, so that a slot's pages must be taken with it.
    /// </summary>
    public bool HasReleasedPages;

    /// <summary>Whether no slot has come back since a sweep last looked at it.</summary>
    public bool IsSwept;

    public readonly SizeClass Class => new(_classIndex);

    /// <summary>The end of the bytes that slots can have.</summary>
    public readonly byte* End => Host != null ? Host->AddressOf(Host->Units) : AddressOf((nuint)Capacity);

    public readonly nuint TakenBytes =>
        Host != null ? Host->TakenUnits * Slabs.Host.Unit : (nuint)(Capacity - FreeCount) * SlotSize;

    public SlotState* States => (SlotState*)((Slab*)Unsafe.AsPointer(ref this) + 1);

    public static nuint TableSizeFor(int capacity) =>
        (nuint)sizeof(Slab) + Bytes.RoundUp((nuint)capacity + 1, StatesPerVector);

    /// <summary>The slab whose slots start in a granule.</summary>
    public static Slab* Of(Granule* granule) => (Slab*)granule->States - 1;

    /// <summary>Makes every slot free.</summary>
    public void Open(byte* start, SizeClass sizeClass, nuint slotSize, int capacity)
    {
        Start = start;
        Host = null;
        _classIndex = (byte)sizeClass.Index;
        SlotSize = (uint)slotSize;
        Capacity = FreeCount = capacity;
        _lowestFree = 0;
        (HasReleasedPages, IsSwept) = (false, true);

        var states = (byte*)States;
        for (; capacity >= StatesPerVector; capacity -= StatesPerVector, states += StatesPerVector)
            Vector128<byte>.Zero.Store(states);
        Vector128.GreaterThan(Vector128<sbyte>.Indices, Vector128.Create((sbyte)(capacity - 1))).Store((sbyte*)states);
    }

    public readonly byte* AddressOf(nuint index) => Start + (index * SlotSize);

    /// <summary>Describes the slab in each granule in which a slot starts.</summary>
    public void AddTo(ref GranuleMap map, byte shard)
    {
        uint home = Granule.HomeOf(shard, Class);
        for (uint index = 0; index < Capacity;)
        {
            map.At(AddressOf(index))->Describe(AddressOf(index), States + index, index, SlotSize, home);
            uint lastInGranule = (index * SlotSize) | ((uint)Run.GranuleSize - 1);
            index = SlotSize >= Run.GranuleSize ? index + 1 : (lastInGranule / SlotSize) + 1;
        }
    }

    public readonly void RemoveFrom(ref GranuleMap map)
    {
        for (byte* address = Start, last = AddressOf((nuint)Capacity - 1); address <= last; address += Run.GranuleSize)
            map.At(address)->Vacate();
    }

    /// <summary>
    /// Caches the lowest free slots, as many as there is room for. They are written downward from the top, so that a
    /// bin hands them out in address order.
    /// </summary>
    /// <returns>The lowest place written.</returns>
    public Slot* Take(Slot* bottom, Slot* top)
    {
        int count = (int)Math.Min(FreeCount, top - bottom);
        bottom = top - count;
        FreeCount -= count;

        nuint size = SlotSize;
        SlotState* states = States + (_lowestFree & -StatesPerVector);
        byte* address = AddressOf((nuint)(states - States));
        for (; ; states += StatesPerVector, address += StatesPerVector * size)
        {
            Invariant.Holds(states < States + Capacity, "a slab has the free slots that it counts"u8);
            uint free =
                Vector128.Equals(Vector128.Load((byte*)states), Vector128<byte>.Zero).ExtractMostSignificantBits();
            if (free == ushort.MaxValue && top - StatesPerVector >= bottom)
            {
                top = TakeVector(states, address, size, top);
            }
            else
            {
                for (; free != 0 && top != bottom; free &= free - 1)
                {
                    nuint index = (uint)BitOperations.TrailingZeroCount(free);
                    states[index] = SlotState.Cached;
                    (--top)->Address = address + (index * size);
                    top->State = states + index;
                }
            }

            if (top == bottom)
                break;
        }

        _lowestFree = FreeCount == 0 ? ushort.MaxValue : (ushort)(states - States);
        return bottom;
    }

    /// <summary>
    /// Frees slots from the front of an array, for as long as they belong to this slab. The first one must.
    /// </summary>
    /// <returns>The first slot that was not freed.</returns>
    [MethodImpl(AggressiveInlining)]
    public Slot* PutBack(Slot* first, Slot* end)
    {
        SlotState* states = States;
        nuint capacity = (uint)Capacity;
        Slot* slot = first;

        // Four at a time, since slots that are freed together mostly lie together.
        while (slot + 4 <= end && TryFree(slot, states, capacity) && TryFree(++slot, states, capacity)
            && TryFree(++slot, states, capacity) && TryFree(++slot, states, capacity))
        {
            slot++;
        }
        while (slot != end && TryFree(slot, states, capacity))
            slot++;

        // After several frees, the next search starts at 0. Tracking the lowest of them would cost more than it saves.
        int count = (int)(Bytes.Between(first, slot) / (nuint)sizeof(Slot));
        NoteFreed(count, lowest: count == 1 ? first->State - states : 0);
        return slot;
    }

    /// <summary>Counts slots whose states were just set to free. None of them has an index below the lowest.</summary>
    public void NoteFreed(int count, long lowest) =>
        (FreeCount, _lowestFree) = (FreeCount + count, (ushort)Math.Min(_lowestFree, lowest));

    /// <summary>Releases the pages that hold only free slots.</summary>
    public void ReleaseFreePages(Run* run, ref RunSupply runs)
    {
        IsSwept = true;
        if (run->Size - TakenBytes < Pages.Size)
            return;

        var pages = PageRange.Inside(Start, run->End);
        byte* free = pages.Start;
        for (byte* page = free; page <= pages.End; page += Pages.Size)
        {
            if (page < pages.End && AreFree((uint)(page - Start), (uint)(page - Start) + (uint)Pages.Size))
                continue;
            HasReleasedPages |= free < page;
            runs.ReleasePages(new PageRange(free, page));
            free = page + Pages.Size;
        }
    }

    /// <summary>Whether a search from <see cref="_lowestFree"/> would find this slot.</summary>
    public readonly bool WouldFind(nuint index) => index >= _lowestFree;

    /// <summary>Caches a whole vector of slots, and writes them downward from the top.</summary>
    [MethodImpl(AggressiveInlining)]
    public static Slot* TakeVector(SlotState* states, byte* address, nuint size, Slot* top)
    {
        Vector128.Create((byte)SlotState.Cached).Store((byte*)states);
        var slot = Vector128.Create((ulong)address, (ulong)states);
        var step = Vector128.Create(size, 1UL);
        for (Slot* bottom = top - StatesPerVector; top != bottom; top -= 4)
        {
            slot.Store((ulong*)(top - 1));
            (slot += step).Store((ulong*)(top - 2));
            (slot += step).Store((ulong*)(top - 3));
            (slot += step).Store((ulong*)(top - 4));
            slot += step;
        }
        return top;
    }

    /// <summary>Whether every slot is free that has a byte between two offsets.</summary>
    private bool AreFree(uint start, uint end)
    {
        if (Host != null)
            return Host->NextTaken(Host->UnitAt(Start + start)) >= Host->UnitAt(Start + end);
        uint index = start / SlotSize;
        while (index * SlotSize < end && States[index] == SlotState.Free)
            index++;
        return index * SlotSize >= end || States[index] == SlotState.Missing;
    }

    [MethodImpl(AggressiveInlining)]
    private static bool TryFree(Slot* slot, SlotState* states, nuint capacity)
    {
        nuint index = Bytes.Between(states, slot->State);
        if (index >= capacity)
            return false;
        Invariant.Holds(states[index] != SlotState.Free, "a slot goes back to its slab once"u8);
        states[index] = SlotState.Free;
        return true;
    }
}
