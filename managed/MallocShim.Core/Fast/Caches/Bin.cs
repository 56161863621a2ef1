using System.Runtime.InteropServices;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Fast.Runs;

namespace MallocShim.Core.Fast.Caches;

/// <summary>
/// A thread's stack of cached slots, in an array. The owner pops and pushes with plain loads and stores, and only the
/// owner writes the top. A zeroed bin has no capacity, so every pop and push on it fails.
/// </summary>
/// <remarks>
/// Another thread can still take the slots, as in Cilk's work stealing (Frigo, Leiserson and Randall, 1998). That
/// thread closes the bin, fences every thread, and reads the top. A pop lowers the top before it reads the bottom. So
/// either the pop sees the bin closed, or the other thread sees the lowered top and leaves that slot alone. Every
/// operation other than a pop or a push happens inside the cache's gate.
/// </remarks>
[StructLayout(LayoutKind.Sequential, Size = (int)Bytes.CacheLine)]
internal unsafe struct Bin
{
    private nint _top;
    private nint _bottom;
    private nint _limit;

    /// <summary>The oldest slot. <see cref="_bottom"/> equals it while the bin is open.</summary>
    public Slot* First;

    public Slot* Array { get; private set; }

    /// <summary>How many slots the bin may hold.</summary>
    public int Capacity { get; private set; }

    /// <summary>How many times the bin has overflowed since it was last empty.</summary>
    public int Overflows;

    /// <summary>The top as the last reset left it.</summary>
    public Slot* Mark;

    public readonly bool HasLeftMark => _top != (nint)Mark;

    /// <summary>The end of the slots. A pop on an empty bin lowers the top for a moment, hence the maximum.</summary>
    public Slot* End => (Slot*)Math.Max(Volatile.Read(ref _top), (nint)First);

    /// <summary>The end of the room for slots; null while the bin is closed.</summary>
    public readonly Slot* Limit => (Slot*)_limit;

    public int Count => (int)(End - First);

    /// <summary>Takes the newest slot, which the caller must hand out at once.</summary>
    /// <remarks>The bin is given as a sum, which each instruction can then work out for itself.</remarks>
    [MethodImpl(AggressiveInlining)]
    public static bool TryPop(ThreadCache* cache, SizeClass sizeClass, out Slot* slot)
    {
        slot = (Slot*)ThreadCache.BinOf(cache, sizeClass)->_top - 1;
        Volatile.Write(ref ThreadCache.BinOf(cache, sizeClass)->_top, (nint)slot);
        if ((nint)slot < Volatile.Read(ref ThreadCache.BinOf(cache, sizeClass)->_bottom))
        {
            Volatile.Write(ref ThreadCache.BinOf(cache, sizeClass)->_top, (nint)(slot + 1));
            return false;
        }
        return true;
    }

    [MethodImpl(AggressiveInlining)]
    public static bool TryPop(Bin* bin, out Slot* slot) => TryPopAligned(bin, 1, out slot);

    /// <inheritdoc cref="TryPush(Bin*, void*, SlotState*)"/>
    [MethodImpl(AggressiveInlining)]
    public static bool TryPush(ThreadCache* cache, SizeClass sizeClass, void* block, SlotState* state)
    {
        var top = (Slot*)ThreadCache.BinOf(cache, sizeClass)->_top;
        if ((nint)top >= ThreadCache.BinOf(cache, sizeClass)->_limit)
            return false;

        *state = SlotState.Cached;
        top->Address = block;
        top->State = state;
        Volatile.Write(ref ThreadCache.BinOf(cache, sizeClass)->_top, (nint)(top + 1));
        return true;
    }

    /// <summary>A pop that also fails if the slot is not aligned, as a guest may not be.</summary>
    [MethodImpl(AggressiveInlining)]
    public static bool TryPopAligned(Bin* bin, nuint alignment, out Slot* slot)
    {
        slot = (Slot*)bin->_top - 1;
        Volatile.Write(ref bin->_top, (nint)slot);
        if ((nint)slot < Volatile.Read(ref bin->_bottom) || ((nuint)slot->Address & (alignment - 1)) != 0)
        {
            Volatile.Write(ref bin->_top, (nint)(slot + 1));
            return false;
        }
        return true;
    }

    /// <summary>Makes a live slot cached.</summary>
    [MethodImpl(AggressiveInlining)]
    public static bool TryPush(Bin* bin, void* block, SlotState* state)
    {
        var top = (Slot*)bin->_top;
        if ((nint)top >= bin->_limit)
            return false;

        *state = SlotState.Cached;
        top->Address = block;
        top->State = state;
        Volatile.Write(ref bin->_top, (nint)(top + 1));
        return true;
    }

    /// <summary>Gives an empty bin another array, and leaves it closed until <see cref="SetContents"/>.</summary>
    public void SetArray(Slot* array, int capacity)
    {
        Array = array;
        Capacity = capacity;
        Close();
    }

    /// <summary>For the owner: moves the slots to the start of the array.</summary>
    [MethodImpl(AggressiveInlining)]
    public void Compact()
    {
        nuint length = Bytes.Between(First, End);
        if (length != 0)
            Bytes.Copy(First, Array, length);
        SetContents(Array, (Slot*)((byte*)Array + length));
    }

    /// <summary>For the owner: sets which part of the array holds the slots, and opens the bin.</summary>
    public void SetContents(Slot* first, Slot* end)
    {
        First = first;
        _top = (nint)end;
        Reopen();
    }

    /// <summary>For the owner: takes in the slots that lie from <see cref="End"/> up to here.</summary>
    public void RaiseTop(Slot* end) => _top = (nint)end;

    /// <summary>Makes every pop and push fail.</summary>
    public void Close()
    {
        Volatile.Write(ref _bottom, nint.MaxValue);
        Volatile.Write(ref _limit, 0);
    }

    /// <summary>Undoes <see cref="Close"/>, unless the bin has no room.</summary>
    [MethodImpl(AggressiveInlining)]
    public void Reopen()
    {
        Volatile.Write(ref _limit, Capacity != 0 ? (nint)(Array + Capacity) : 0);
        Volatile.Write(ref _bottom, Capacity != 0 ? (nint)First : nint.MaxValue);
    }
}
