using System.Numerics;
using System.Runtime;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Entry.Process;
using MallocShim.Core.Heaps.Allocation;
using MallocShim.Core.Heaps.Inspection;
using MallocShim.Core.Heaps.Resetting;
using MallocShim.Core.Tools.Watching;

namespace MallocShim.Core.Entry.Exports;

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
        Text problem = given != null ? ReadOptions(given, &options) : default;
        OwnHeap* heap = problem.IsEmpty ? OwnHeap.Create(&options, !ProcessHeap.Options.HugePagesOff) : null;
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
    public static void ResetHeap(OwnHeap* heap)
    {
        if (heap != null)
            Reset.KeepingMemory(heap, ThreadData.Current->Number);
    }

    [RuntimeExport("mallocshim_heap_release")]
    public static void Release(OwnHeap* heap)
    {
        if (heap != null)
            Reset.ReleasingMemory(heap, ThreadData.Current->Number);
    }

    [RuntimeExport("mallocshim_heap_trim")]
    public static int Trim(OwnHeap* heap)
    {
        if (heap == null || heap->GrowsExactly)
            return 0;
        using OwnHeap.Scope look = heap->EnterToInspect(ThreadData.Current->Number);
        return heap->Allocator.Purger.Trim(look.Cache, pad: 0) ? 1 : 0;
    }

    [RuntimeExport("core_heap_alloc_nowait")]
    public static void* AllocateAtOnce(OwnHeap* heap, nuint size, nuint thread) =>
        heap != null ? OwnHeap.TryAllocateAtOnce(heap, size, thread) : null;

    [RuntimeExport("core_heap_alloc")]
    public static void* Allocate(OwnHeap* heap, nuint size, nuint thread)
    {
        void* block = heap != null ? OwnHeap.TryAllocateAtOnce(heap, size, thread) : null;
        return block != null ? block : Allocate(heap, size, Block.Alignment, zeroed: false);
    }

    [RuntimeExport("mallocshim_heap_calloc")]
    public static void* AllocateZeroed(OwnHeap* heap, nuint count, nuint size) =>
        Allocate(heap, Bytes.SaturatingProduct(count, size), Block.Alignment, zeroed: true);

    [RuntimeExport("mallocshim_heap_aligned_alloc")]
    public static void* AllocateAligned(OwnHeap* heap, nuint alignment, nuint size) =>
        Allocate(heap, size, alignment, zeroed: false);

    [RuntimeExport("core_heap_free_nowait")]
    public static int FreeAtOnce(OwnHeap* heap, void* pointer, nuint thread) =>
        heap != null && OwnHeap.TryFreeAtOnce(heap, pointer, thread) ? 1 : 0;

    [RuntimeExport("core_heap_free")]
    public static void Free(OwnHeap* heap, void* pointer, nuint thread)
    {
        if (heap == null || !OwnHeap.TryFreeAtOnce(heap, pointer, thread))
            Refuse("mallocshim_heap_free"u8, pointer, TryFree(heap, pointer));
    }

    /// <returns>Null, or the cause as a C string: the compiler ends each <c>u8</c> literal with a zero.</returns>
    [RuntimeExport("core_heap_try_free")]
    public static byte* TryFree(OwnHeap* heap, void* pointer, nuint thread) =>
        heap != null && OwnHeap.TryFreeAtOnce(heap, pointer, thread) ? null : TryFree(heap, pointer);

    /// <inheritdoc cref="TryFree(OwnHeap*, void*, nuint)"/>
    [RuntimeExport("mallocshim_try_free")]
    public static byte* TryFreeInProcessHeap(void* pointer) =>
        CoursePaths.TryFree(pointer) ? null : BadFree.Explain(pointer).Start;

    [RuntimeExport("mallocshim_heap_realloc")]
    public static void* Reallocate(OwnHeap* heap, void* pointer, nuint size)
    {
        void* result;
        byte* cause = TryReallocate(heap, pointer, size, &result);
        Refuse("mallocshim_heap_realloc"u8, pointer, cause);
        return cause == null ? result : Errno.Fail(Errno.Invalid);
    }

    [RuntimeExport("mallocshim_heap_try_realloc")]
    public static byte* TryReallocate(OwnHeap* heap, void* pointer, nuint size, void** result) =>
        TryReallocateAligned(heap, pointer, Block.Alignment, size, result);

    [RuntimeExport("mallocshim_heap_try_aligned_realloc"), MethodImpl(NoInlining)]
    public static byte* TryReallocateAligned(OwnHeap* heap, void* pointer, nuint alignment, nuint size, void** result)
    {
        *result = null;
        if (pointer == null || !BitOperations.IsPow2(alignment))
        {
            *result = Allocate(heap, size, alignment, zeroed: false);
            return null;
        }
        if (size == 0 || heap == null)
            return TryFree(heap, pointer);

        bool isLive;
        using (OwnHeap.Scope call = Enter(heap))
        {
            nuint checkedSize = AnnotatedBlocks.BeforeFree(ref heap->Allocator, heap, pointer);
            alignment = Math.Max(alignment, Block.Alignment);
            isLive = heap->Allocator.Reallocate(call.Cache, pointer, size, alignment, out *result) != 0;
            AnnotatedBlocks.Resized(heap, pointer, checkedSize, *result, size);
        }

        if (isLive && *result == null)
            Errno.Value = Errno.NoMemory;
        return isLive ? null : Explain(heap, pointer);
    }

    [RuntimeExport("mallocshim_heap_resize")]
    public static void* Resize(OwnHeap* heap, void* pointer, nuint size)
    {
        if (heap == null)
            return null;
        using OwnHeap.Scope call = Enter(heap);
        nuint checkedSize = AnnotatedBlocks.BeforeFree(ref heap->Allocator, heap, pointer);
        void* result = heap->Allocator.TryResize(pointer, Math.Max(size, 1), out _);
        AnnotatedBlocks.Resized(heap, pointer, checkedSize, result, size);
        return result;
    }

    [RuntimeExport("mallocshim_heap_usable_size")]
    public static nuint UsableSize(OwnHeap* heap, void* pointer)
    {
        if (heap == null)
            return 0;
        using OwnHeap.Scope call = Enter(heap);
        nuint size = heap->Allocator.UsableSize(pointer);
        Annotations.Allow(pointer, size);
        return size;
    }

    /// <summary>Copies a caller's options, which may be from an older header or a newer one.</summary>
    /// <returns>What is wrong with them, if anything.</returns>
    private static Text ReadOptions(HeapOptions* given, HeapOptions* options)
    {
        if (given->StructSize < (nuint)sizeof(nuint) || given->StructSize > 4096)
            return "struct_size is not set"u8;
        Bytes.Copy(given, options, Math.Min(given->StructSize, (nuint)sizeof(HeapOptions)));
        for (var offset = (nuint)sizeof(HeapOptions); offset < given->StructSize; offset++)
        {
            if (((byte*)given)[offset] != 0)
                return "an option is set that this release does not know"u8;
        }

        if (options->PolicyNumber > HeapOptions.Fast)
            return "unknown policy"u8;
        if (options->Flags > (HeapOptions.HandOutTail | HeapOptions.GrowExactly))
            return "unknown flag"u8;
        if ((options->Buffer == null) != (options->BufferSize == 0) || options->BufferSize > ~(nuint)options->Buffer)
            return "buffer and buffer_size do not describe a buffer"u8;
        return options->Buffer != null && options->IsFast
            ? "the fast policy cannot run inside a buffer"u8
            : default(Text);
    }

    private static OwnHeap.Scope Enter(OwnHeap* heap) =>
        heap->Enter(heap->Allocator.UsesSlabs ? ThreadLife.NumberOf(ThreadData.Current) : 0);

    [MethodImpl(NoInlining)]
    private static void* Allocate(OwnHeap* heap, nuint size, nuint alignment, bool zeroed)
    {
        if (heap == null || !BitOperations.IsPow2(alignment))
            return Errno.Fail(Errno.Invalid);

        using OwnHeap.Scope call = Enter(heap);

        // A reset sends the next allocation this way.
        if (heap->IsUnusedSinceReset)
            heap->IsUnusedSinceReset = false;
        alignment = Math.Max(alignment, Block.Alignment);
        void* block = heap->Allocator.Allocate(call.Cache, size, alignment, zeroed && !Annotations.IsOn);
        Annotations.Allocated(heap, block, size);
        if (zeroed && Annotations.IsOn && block != null)
            Bytes.Clear(block, size);
        return block != null ? block : Errno.Fail(Errno.NoMemory);
    }

    [MethodImpl(NoInlining)]
    private static byte* TryFree(OwnHeap* heap, void* pointer)
    {
        if (pointer == null)
            return null;
        if (heap == null)
            return NoHeap.Start;

        using (OwnHeap.Scope call = Enter(heap))
        {
            AnnotatedBlocks.BeforeFree(ref heap->Allocator, heap, pointer);
            if (heap->Allocator.TryFree(call.Cache, pointer))
                return null;
        }
        return Explain(heap, pointer);
    }

    private static byte* Explain(OwnHeap* heap, void* pointer)
    {
        using OwnHeap.Scope look = heap->EnterToInspect(ThreadData.Current->Number);
        return Inspector.Explain(ref heap->Allocator, look.Cache, pointer).Start;
    }

    private static void Refuse(Text function, void* pointer, byte* cause)
    {
        if (cause != null)
            BadFree.Report(function, pointer, Text.FromCString(cause));
    }
}
