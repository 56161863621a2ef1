using System.Runtime;
using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;
using MallocShim.Core.Placement;
using MallocShim.Core.Process;

namespace MallocShim.Core.Exports;

/// <summary>
/// The <c>ts_</c> functions of <c>my_malloc.h</c>: best fit in the process heap, or in a heap for each thread.
/// </summary>
internal static unsafe class ThreadFunctions
{
    public static ThreadHeaps Heaps;

    [RuntimeExport("ts_malloc")]
    public static void* Malloc(nuint size) => CourseFunctions.BestFitMalloc(size);

    [RuntimeExport("ts_free")]
    public static void Free(void* pointer) => CourseFunctions.FreeSlow(pointer, "ts_free"u8);

    [RuntimeExport("ts_malloc_lock")]
    public static void* MallocLock(nuint size) => CourseFunctions.BestFitMalloc(size);

    [RuntimeExport("ts_free_lock")]
    public static void FreeLock(void* pointer) => CourseFunctions.FreeSlow(pointer, "ts_free_lock"u8);

    [RuntimeExport("ts_malloc_nolock")]
    public static void* MallocNoLock(nuint size)
    {
        ThreadHeap* heap = size <= ThreadHeaps.LargestRequest ? CurrentThread.AttachHeap() : null;
        if (heap == null)
            return CourseFunctions.AllocateSlow(size, Policy.BestFit);

        Block block = heap->TryAllocate(Block.SizeFor(size));
        if (!block.Exists)
            block = ThreadHeaps.Allocate(heap, Block.SizeFor(size), ref ProcessHeap.Heap);
        return block.Exists ? block.Payload : CourseFunctions.AllocateSlow(size, Policy.BestFit);
    }

    [RuntimeExport("ts_free_nolock")]
    public static void FreeNoLock(void* pointer)
    {
        ThreadHeap* heap = CurrentThread.Heap;
        if (heap == null || !heap->TryFree(Block.OfPayload(pointer)))
            CourseFunctions.FreeSlow(pointer, "ts_free_nolock"u8);
    }

    /// <inheritdoc cref="ThreadHeaps.TryFree"/>
    [MethodImpl(NoInlining)]
    public static bool TryFree(void* pointer) =>
        Heaps.TryFree(Block.OfPayload(pointer), CurrentThread.Heap, ref ProcessHeap.Heap);
}
