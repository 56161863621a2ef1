using System.Runtime;
using MallocShim.Core.Allocation;
using MallocShim.Core.Os;
using MallocShim.Core.Process;
using MallocShim.Core.Slabs;
using MallocShim.Core.Watching;

namespace MallocShim.Core.Exports;

/// <summary>
/// Where <c>malloc</c>, <c>free</c>, <c>calloc</c> and <c>realloc</c> begin. The glue adds the thread's cache, which is
/// null unless the fast policy is on and nobody is watching. No lock, no atomic operation, and no call that returns.
/// </summary>
internal static unsafe class FastPaths
{
    [RuntimeExport("core_malloc"), MethodImpl(AggressiveInlining)]
    public static void* Malloc(nuint size, ThreadCache* cache)
    {
        if (cache == null || Observer.IsOn || !SizeClass.IsSmall(size))
            return MallocSlow(size, cache);

        ref Bin bin = ref ThreadCache.BinOf(cache, SizeClass.OfSmall(size));
        Slot* slot = bin.First;
        if (slot == null)
            return Refill(size, cache);
        bin.DropFirst(slot);
        return slot;
    }

    [RuntimeExport("core_free"), MethodImpl(AggressiveInlining)]
    public static void Free(void* pointer, ThreadCache* cache)
    {
        if (cache == null || Observer.IsOn || !SlabMap.TryFind(pointer, out Granule* granule)
            || !granule->StartsSlot(pointer))
        {
            if (pointer != null)
                MallocFunctions.Free(pointer);
            return;
        }

        var slot = (Slot*)pointer;
        ref Bin bin = ref ThreadCache.BinOf(cache, granule->Class);
        if (granule->Owner != cache)
            FreeForeign(slot, cache, granule);
        else if (!bin.HasRoom || bin.First == slot)
            FreeToSlab(slot, cache, granule);
        else
            bin.Push(slot);
    }

    [RuntimeExport("core_calloc")]
    public static void* Calloc(nuint count, nuint size, ThreadCache* cache)
    {
        nuint total = Bytes.SaturatingProduct(count, size);
        if (cache == null || !SizeClass.IsSmall(total))
            return MallocFunctions.Calloc(total);

        void* block = Malloc(total, cache);
        if (block != null)
            Bytes.ClearBlock(block, total);
        return block;
    }

    [RuntimeExport("core_realloc")]
    public static void* Realloc(void* pointer, nuint size, ThreadCache* cache)
    {
        if (pointer == null)
            return Malloc(size, cache);
        if (cache == null || size == 0 || !SizeClass.IsSmall(size) || !SlabMap.TryFind(pointer, out Granule* granule)
            || !granule->StartsSlot(pointer) || granule->IsPrivate || cache->WasJustFreed((Slot*)pointer, granule))
        {
            return MallocFunctions.Realloc(pointer, size);
        }

        return granule->Class.Suits(size) ? pointer : Move(pointer, size, cache, granule->Class.BlockSize);
    }

    [MethodImpl(NoInlining)]
    private static void* Move(void* pointer, nuint size, ThreadCache* cache, nuint oldSize)
    {
        void* moved = Malloc(Allocator.WithRoomToGrow(size, oldSize), cache);
        if (moved == null)
            return size <= oldSize ? pointer : null;

        Bytes.CopyBlock(pointer, moved, Math.Min(oldSize, size));
        Free(pointer, cache);
        return moved;
    }

    [MethodImpl(NoInlining)]
    private static void* MallocSlow(nuint size, ThreadCache* cache) =>
        cache != null && !Observer.IsOn && size <= SizeClass.MaxSize
            ? Refill(size, cache)
            : MallocFunctions.Malloc(size);

    [MethodImpl(NoInlining)]
    private static void* Refill(nuint size, ThreadCache* cache)
    {
        void* block = cache->Allocate(SizeClass.Of(size));
        return block != null ? block : MallocFunctions.Malloc(size);
    }

    [MethodImpl(NoInlining)]
    private static void FreeToSlab(Slot* slot, ThreadCache* cache, Granule* granule)
    {
        if (ThreadCache.BinOf(cache, granule->Class).First != slot && cache->TryPutInOpenSlab(slot, granule->Slab))
            return;
        FreeSlow(slot, cache, granule);
    }

    [MethodImpl(NoInlining)]
    private static void FreeForeign(Slot* slot, ThreadCache* cache, Granule* granule)
    {
        if (!granule->IsPrivate && cache->TryTakeForeign(slot, granule))
            return;
        FreeSlow(slot, cache, granule);
    }

    [MethodImpl(NoInlining)]
    private static void FreeSlow(Slot* slot, ThreadCache* cache, Granule* granule)
    {
        if (granule->IsPrivate || !cache->TryFree(slot, granule))
            ProcessHeap.Refuse("free"u8, slot);
    }
}
