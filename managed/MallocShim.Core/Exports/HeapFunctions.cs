using System.Numerics;
using System.Runtime;
using MallocShim.Core.Allocation;
using MallocShim.Core.Blocks;
using MallocShim.Core.Os;
using MallocShim.Core.Process;
using MallocShim.Core.Support;
using MallocShim.Core.Watching;

namespace MallocShim.Core.Exports;

/// <summary>The functions of <c>mallocshim.h</c> that make heaps of one's own, and allocate and free in them.</summary>
internal static unsafe class HeapFunctions
{
    private static Text NoHeap => "no heap: the heap is NULL"u8;

    [RuntimeExport("mallocshim_heap_create")]
    public static void* Create(HeapOptions* given)
    {
        ProcessHeap.EnsureStarted();
        HeapOptions options;
        Bytes.Clear(&options, (nuint)sizeof(HeapOptions));
        Text problem = given != null ? options.Read(given) : default;
        OwnHeap* heap = problem.IsEmpty ? OwnHeap.Create(&options) : null;
        if (heap != null)
            return heap;
        if (problem.IsEmpty && options.Buffer == null)
            return Errno.Fail(Errno.NoMemory);

        Writer.OpenMessage(out Writer line);
        line.Put("mallocshim_heap_create: "u8)
            .Put(problem.IsEmpty ? "the buffer is too small for the heap's tables"u8 : problem).EndLine();
        return Errno.Fail(Errno.Invalid);
    }

    [RuntimeExport("mallocshim_heap_destroy")]
    public static void Destroy(OwnHeap* heap)
    {
        if (heap != null)
            OwnHeap.Destroy(heap);
    }

    [RuntimeExport("mallocshim_heap_reset")]
    public static void Reset(OwnHeap* heap)
    {
        if (heap == null)
            return;
        using var held = heap->Enter();
        heap->Reset();
    }

    [RuntimeExport("mallocshim_heap_aligned_alloc"), MethodImpl(NoInlining)]
    public static void* AllocateAligned(OwnHeap* heap, nuint alignment, nuint size)
    {
        if (heap == null || !BitOperations.IsPow2(alignment))
            return Errno.Fail(Errno.Invalid);

        using var held = heap->Enter();
        void* block = heap->Allocator.Allocate(Call.Malloc, size, Math.Max(alignment, Block.Alignment));
        return block != null ? block : Errno.Fail(Errno.NoMemory);
    }

    [RuntimeExport("mallocshim_heap_free")]
    public static void Free(OwnHeap* heap, void* pointer)
    {
        byte* cause = OwnHeapPaths.TryFree(heap, pointer, Glue.ThreadState());
        if (cause != null)
            ProcessHeap.Refuse("mallocshim_heap_free"u8, pointer, Text.FromCString(cause));
    }

    /// <returns>Null, or the cause as a C string: the compiler ends each <c>u8</c> literal with a zero.</returns>
    [MethodImpl(NoInlining)]
    public static byte* TryFree(OwnHeap* heap, void* pointer)
    {
        if (pointer == null)
            return null;
        if (heap == null)
            return NoHeap.Start;

        using var held = heap->Enter();
        return heap->Allocator.TryFree(pointer) ? null : heap->Allocator.Explain(pointer).Start;
    }

    [RuntimeExport("mallocshim_heap_realloc")]
    public static void* Reallocate(OwnHeap* heap, void* pointer, nuint size)
    {
        void* result;
        byte* cause = TryReallocate(heap, pointer, size, &result);
        if (cause == null)
            return result;
        ProcessHeap.Refuse("mallocshim_heap_realloc"u8, pointer, Text.FromCString(cause));
        return Errno.Fail(Errno.Invalid);
    }

    [RuntimeExport("mallocshim_heap_try_realloc"), MethodImpl(NoInlining)]
    public static byte* TryReallocate(OwnHeap* heap, void* pointer, nuint size, void** result)
    {
        *result = pointer == null ? AllocateAligned(heap, Block.Alignment, size) : null;
        if (pointer == null || size == 0 || heap == null)
            return TryFree(heap, pointer);

        using var held = heap->Enter();
        if (!heap->Allocator.TryReallocate(pointer, size, out *result))
            return heap->Allocator.Explain(pointer).Start;
        if (*result == null)
            Errno.Value = Errno.NoMemory;
        return null;
    }

    [RuntimeExport("mallocshim_heap_resize")]
    public static void* Resize(OwnHeap* heap, void* pointer, nuint size)
    {
        if (heap == null)
            return null;
        using var held = heap->Enter();
        return heap->Allocator.TryResize(pointer, Math.Max(size, 1), out _);
    }

    [RuntimeExport("mallocshim_heap_usable_size")]
    public static nuint UsableSize(OwnHeap* heap, void* pointer)
    {
        if (heap == null)
            return 0;
        using var held = heap->Enter();
        return heap->Allocator.UsableSize(pointer);
    }
}
