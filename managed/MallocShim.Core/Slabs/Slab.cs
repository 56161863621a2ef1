using System.Numerics;
using System.Runtime.Intrinsics;
using MallocShim.Core.Heap;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Slabs;

/// <summary>
/// The side table of a run that is cut into slots of one size. It is followed by a <see cref="SlotState"/> for each
/// slot, and then by at least one <see cref="SlotState.Missing"/>, up to a whole vector. The shard's lock guards all of
/// it, except for the states of cached and live slots.
/// </summary>
internal unsafe struct Slab
{
    public const int StatesPerVector = 16;

    public Run Run;
    public uint SlotSize;
    public int Capacity;
    public int FreeCount;

    /// <summary>
    /// The bytes that were fresh when it was opened or last purged, less every slot that has been taken since.
    /// </summary>
    public uint FreshBytes;

    // No free slot has a lower index.
    private ushort _lowestFree;
    private byte _classIndex;

    /// <summary>Whether every page that holds only free slots is fresh.</summary>
    public bool IsPurged;

    public readonly SizeClass Class => new(_classIndex);

    public SlotState* States => (SlotState*)((Slab*)Unsafe.AsPointer(ref this) + 1);

    public static nuint TableSizeFor(int capacity) =>
        (nuint)sizeof(Slab) + Bytes.RoundUp((nuint)capacity + 1, StatesPerVector);

    public static Slab* OfStates(SlotState* states) => (Slab*)states - 1;

    /// <summary>Makes every slot free.</summary>
    public void Open(SizeClass sizeClass, nuint slotSize, int capacity, bool isFresh)
    {
        _classIndex = (byte)sizeClass.Index;
        SlotSize = (uint)slotSize;
        Capacity = FreeCount = capacity;
        _lowestFree = 0;
        IsPurged = isFresh;
        FreshBytes = isFresh ? (uint)Run.Size : 0;

        var states = (byte*)States;
        for (; capacity >= StatesPerVector; capacity -= StatesPerVector, states += StatesPerVector)
            Vector128<byte>.Zero.Store(states);
        Vector128.GreaterThan(Vector128<sbyte>.Indices, Vector128.Create((sbyte)(capacity - 1))).Store((sbyte*)states);
    }

    public readonly byte* AddressOf(nuint index) => Run.Start + (index * SlotSize);

    /// <summary>The index of the first slot that starts in a later granule than this one does.</summary>
    public readonly uint FirstInLaterGranule(uint index) =>
        SlotSize >= Run.GranuleSize ? index + 1 : (((index * SlotSize) | ((uint)Run.GranuleSize - 1)) / SlotSize) + 1;

    /// <summary>
    /// Caches the lowest free slots, as many as there is room for. They are written downward from the top, so that a
    /// bin hands them out in address order.
    /// </summary>
    /// <returns>The lowest place written.</returns>
    public Slot* Take(Slot* bottom, Slot* top, ref SlotCounts counts)
    {
        int count = (int)Math.Min(FreeCount, top - bottom);
        bottom = top - count;
        FreeCount -= count;
        uint fresh = Math.Min(FreshBytes, (uint)count * SlotSize);
        (FreshBytes, counts.FreshBytes) = (FreshBytes - fresh, counts.FreshBytes - fresh);
        Run.IsUnusedSinceSweep = false;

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
        (FreeCount, _lowestFree, IsPurged) = (FreeCount + count, (ushort)Math.Min(_lowestFree, lowest), false);

    /// <summary>Purges the pages that hold only free slots.</summary>
    /// <returns>The work that it took, as the <see cref="PurgeRule"/> counts it.</returns>
    public long Purge(SharedHeap* heap, ref SlotCounts counts, ref nuint purged)
    {
        if (IsPurged)
            return 0;

        long work = 0;
        (FreshBytes, counts.FreshBytes) = (0, counts.FreshBytes - FreshBytes);
        for (nuint index = 0; index < (nuint)Capacity; index++, work += PurgeRule.LookWork / 64)
        {
            byte* start = AddressOf(index);
            while (States[index] == SlotState.Free)
                index++;
            var pages = PageRange.Inside(start, index == (nuint)Capacity ? Run.End : AddressOf(index));
            if (!pages.IsEmpty && heap->Discard(pages))
                (FreshBytes, work) = (FreshBytes + (uint)pages.Size, work + PurgeRule.SystemCallWork);
        }

        counts.FreshBytes += FreshBytes;
        purged += FreshBytes;
        IsPurged = true;
        return work + FreshBytes;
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
