using System.Runtime;
using MallocShim.Core.Allocation;
using MallocShim.Core.Blocks;
using MallocShim.Core.Placement;
using MallocShim.Core.Slabs;

namespace MallocShim.Core.Exports;

/// <summary>
/// Where allocating and freeing in a heap of one's own begin. The glue adds the calling thread. These serve the thread
/// that the heap's lock favours, under the fast policy and best fit; all else goes to <see cref="HeapFunctions"/>.
/// </summary>
internal static unsafe class OwnHeapPaths
{
    [RuntimeExport("core_heap_alloc")]
    public static void* Allocate(OwnHeap* heap, nuint size, void* thread)
    {
        if (heap == null || !SizeClass.IsSmall(size) || !heap->Lock.TryEnterAsFavourite(thread))
            return HeapFunctions.AllocateAligned(heap, Block.Alignment, size);

        ThreadCache* cache = heap->Allocator.Slabs.OnlyCache;
        if (cache == null)
            return AllocateBlock(heap, size);

        ref Bin bin = ref ThreadCache.BinOf(cache, SizeClass.OfSmall(size));
        Slot* slot = bin.First;
        if (slot == null)
            return LeaveAndAllocate(heap, size);
        bin.DropFirst(slot);
        slot->Unstamp();
        heap->Lock.ExitAsFavourite();
        return slot;
    }

    /// <inheritdoc cref="HeapFunctions.TryFree"/>
    [RuntimeExport("core_heap_try_free"), MethodImpl(NoInlining)]
    public static byte* TryFree(OwnHeap* heap, void* pointer, void* thread)
    {
        if (heap == null || !heap->Lock.TryEnterAsFavourite(thread))
            return HeapFunctions.TryFree(heap, pointer);

        ThreadCache* cache = heap->Allocator.Slabs.OnlyCache;
        if (cache == null)
            return FreeBlock(heap, pointer);

        var slot = (Slot*)pointer;
        if (!SlabMap.TryFind(pointer, out Granule* granule) || granule->Owner != cache || !granule->StartsSlot(pointer)
            || slot->IsStamped || !ThreadCache.BinOf(cache, granule->Class).HasRoom)
        {
            return LeaveAndFree(heap, pointer);
        }

        slot->Stamp();
        ThreadCache.BinOf(cache, granule->Class).Push(slot);
        heap->Lock.ExitAsFavourite();
        return null;
    }

    [MethodImpl(AggressiveInlining)]
    private static bool IsBestFit(OwnHeap* heap) =>
        heap->Allocator.Heap.Policy == Policy.BestFit && !heap->Allocator.UsesSlabs
            && heap->Blocks.Indexes.HasOnly(Policy.BestFit);

    [MethodImpl(NoInlining)]
    private static void* AllocateBlock(OwnHeap* heap, nuint size)
    {
        if (!IsBestFit(heap))
            return LeaveAndAllocate(heap, size);

        ref BestFit index = ref heap->Blocks.Indexes.BestFit;
        Block block = heap->Blocks.TryAllocateExact(ref index, Block.SizeFor(size));
        if (!block.Exists && !(block = heap->Blocks.TryAllocate(ref index, Block.SizeFor(size))).Exists)
            return LeaveAndAllocate(heap, size);
        heap->Lock.ExitAsFavourite();
        return block.Payload;
    }

    [MethodImpl(NoInlining)]
    private static byte* FreeBlock(OwnHeap* heap, void* pointer)
    {
        if (!heap->Blocks.Indexes.HasOnly(Policy.BestFit)
            || !heap->Blocks.IsLiveInRecentSegment(Block.OfPayload(pointer)))
        {
            return LeaveAndFree(heap, pointer);
        }

        heap->Allocator.Heap.Release(ref heap->Blocks.Indexes.BestFit, Block.OfPayload(pointer));
        heap->Lock.ExitAsFavourite();
        return null;
    }

    [MethodImpl(NoInlining)]
    private static void* LeaveAndAllocate(OwnHeap* heap, nuint size)
    {
        heap->Lock.ExitAsFavourite();
        return HeapFunctions.AllocateAligned(heap, Block.Alignment, size);
    }

    [MethodImpl(NoInlining)]
    private static byte* LeaveAndFree(OwnHeap* heap, void* pointer)
    {
        heap->Lock.ExitAsFavourite();
        return HeapFunctions.TryFree(heap, pointer);
    }
}
