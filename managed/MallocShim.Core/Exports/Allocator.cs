using MallocShim.Core.Blocks;
using MallocShim.Core.Diagnostics;
using MallocShim.Core.Heap;
using MallocShim.Core.Os;
using MallocShim.Core.Slabs;

namespace MallocShim.Core.Exports;

/// <summary>The general way through each call of the <c>malloc</c> family: to the slabs if they apply, else to the heap.</summary>
internal static unsafe class Allocator
{
    // A block that realloc has grown this far is likely to grow on, and in the heap it can do so in place.
    private const nuint GrowsInTheHeap = 32 * Bytes.KiB;

    private static ref SharedHeap Heap => ref ProcessHeap.Heap;

    private static ref SlabPool Slabs => ref ProcessHeap.Slabs;

    public static void* Allocate(Call call, nuint size, nuint alignment)
    {
        void* block = ProcessHeap.UsesSlabs && size <= SizeClass.MaxSize && alignment <= Granule.Size
            ? AllocateSlot(SizeClass.Of(size, alignment))
            : null;
        if (block == null)
            return AllocateInHeap(call, size, alignment);

        if (call == Call.Calloc)
            Bytes.Clear(block, size);
        return block;
    }

    /// <returns>False, with nothing changed, if the pointer is not a live block.</returns>
    public static bool TryFree(void* pointer, bool mayReturnMemory = true)
    {
        Granule* granule = SlabMap.SlabAt(pointer);
        if (granule == null)
            return Heap.TryFree(pointer, mayReturnMemory);
        if (!granule->StartsSlot(pointer))
            return false;

        using CurrentThread.Lease lease = CurrentThread.Borrow();
        if (lease.Cache != null)
            return lease.Cache->TryFree((Slot*)pointer, granule);
        ThreadCache.SendAlone((Slot*)pointer, granule);
        return true;
    }

    /// <summary>Resizes or moves a block. The result is null, with the block intact, if memory has run out.</summary>
    /// <returns>False, with nothing changed, if the pointer is not a live block.</returns>
    public static bool TryReallocate(void* pointer, nuint size, out void* result)
    {
        result = TryResize(pointer, size, out nuint oldSize);
        if (result != null || oldSize == 0)
            return oldSize != 0;

        nuint roomy = ProcessHeap.UsesSlabs ? WithRoomToGrow(size, oldSize) : size;
        result = AllocateToReplace(roomy, oldSize);
        if (result == null && roomy != size)
            result = AllocateToReplace(size, oldSize);
        if (result == null)
        {
            result = size <= oldSize ? pointer : null;
            return true;
        }

        Bytes.Copy(pointer, result, Math.Min(oldSize, size));
        return TryFree(pointer);
    }

    /// <summary>The size to move a block to. One that grows a little gets half as much again, so it is copied seldom.</summary>
    [MethodImpl(AggressiveInlining)]
    public static nuint WithRoomToGrow(nuint size, nuint oldSize) => size > oldSize ? Math.Max(size, oldSize + (oldSize / 2)) : size;

    /// <summary>The bytes that a live block can hold; 0 if the pointer is not one.</summary>
    public static nuint UsableSize(void* pointer)
    {
        Granule* granule = SlabMap.SlabAt(pointer);
        return granule == null ? Heap.UsableSize(pointer) : granule->StartsSlot(pointer) ? granule->Class.BlockSize : 0;
    }

    /// <inheritdoc cref="SharedHeap.Trim"/>
    public static bool Trim(nuint pad)
    {
        Slabs.Tidy(CurrentThread.Cache);
        return Heap.Trim(pad);
    }

    private static void* TryResize(void* pointer, nuint size, out nuint usableSize)
    {
        Granule* granule = SlabMap.SlabAt(pointer);
        if (granule == null)
            return Heap.TryResize(pointer, size, keepRoom: ProcessHeap.UsesSlabs, out usableSize);

        ThreadCache* cache = CurrentThread.Cache;
        bool isLive = granule->StartsSlot(pointer) && (cache == null || !cache->WasJustFreed((Slot*)pointer, granule));
        usableSize = isLive ? granule->Class.BlockSize : 0;
        return isLive && granule->Class.Suits(size) ? pointer : null;
    }

    private static void* AllocateToReplace(nuint size, nuint oldSize) =>
        size > oldSize && size > GrowsInTheHeap
            ? AllocateInHeap(Call.Malloc, size, Block.Alignment)
            : Allocate(Call.Malloc, size, Block.Alignment);

    private static void* AllocateSlot(SizeClass sizeClass)
    {
        using CurrentThread.Lease lease = CurrentThread.Borrow();
        return lease.Cache != null ? lease.Cache->Allocate(sizeClass) : null;
    }

    private static void* AllocateInHeap(Call call, nuint size, nuint alignment)
    {
        if (ProcessHeap.UsesSlabs)
            Slabs.TidyIfDue(CurrentThread.Cache);
        void* block = Heap.Allocate(size, alignment, zeroed: call == Call.Calloc);
        if (block != null || !ProcessHeap.UsesSlabs)
            return block;

        Slabs.Tidy(CurrentThread.Cache);
        return Heap.Allocate(size, alignment, zeroed: call == Call.Calloc);
    }
}
