using System.Runtime;
using MallocShim.Core.Allocation;
using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;
using MallocShim.Core.Process;
using MallocShim.Core.Support;

namespace MallocShim.Core.Exports;

/// <summary>The functions of <c>my_malloc.h</c>. They grow the heap exactly, and never shrink it.</summary>
internal readonly unsafe struct CourseFunctions : IFamily
{
    public static bool ReturnsMemory => false;

    private static ref BlockHeap Blocks => ref ProcessHeap.Heap.Blocks;

    [RuntimeExport("ff_malloc")]
    public static void* FirstFitMalloc(nuint size) => ExactPaths<FirstFit, CourseFunctions>.Allocate(size);

    [RuntimeExport("bf_malloc"), MethodImpl(NoInlining)]
    public static void* BestFitMalloc(nuint size) => ExactPaths<BestFit, CourseFunctions>.Allocate(size);

    [RuntimeExport("wf_malloc")]
    public static void* WorstFitMalloc(nuint size) => AllocateSlow(size, Policy.WorstFit);

    [RuntimeExport("ff_free")]
    public static void FirstFitFree(void* pointer) => ExactPaths<FirstFit, CourseFunctions>.Free(pointer, "ff_free"u8);

    [RuntimeExport("bf_free")]
    public static void BestFitFree(void* pointer) => ExactPaths<BestFit, CourseFunctions>.Free(pointer, "bf_free"u8);

    [RuntimeExport("wf_free")]
    public static void WorstFitFree(void* pointer) => FreeSlow(pointer, "wf_free"u8);

    /// <inheritdoc cref="HeapFunctions.TryFree"/>
    [RuntimeExport("mallocshim_try_free")]
    public static byte* TryFree(void* pointer)
    {
        ProcessHeap.EnsureStarted();
        ref Allocator allocator = ref ProcessHeap.Allocator;
        return pointer == null || allocator.TryFree(pointer, ReturnsMemory) ? null : allocator.Explain(pointer).Start;
    }

    [RuntimeExport("get_data_segment_size")]
    public static nuint SegmentSize()
    {
        using var held = ProcessHeap.Started.Lock.Enter();
        return Blocks.Space.Segments.Size;
    }

    [RuntimeExport("get_data_segment_free_space_size")]
    public static nuint FreeSpace()
    {
        using var held = ProcessHeap.Started.Lock.Enter();
        return Blocks.FreeBytes;
    }

    [RuntimeExport("get_largest_free_data_segment_size")]
    public static nuint LargestFreePayload()
    {
        using var held = ProcessHeap.Started.Lock.Enter();
        return Blocks.FreeCount == 0 ? 0 : Blocks.LargestFreeSize - Block.HeaderSize;
    }

    [RuntimeExport("get_total_free_size")]
    public static nuint FreePayload()
    {
        using var held = ProcessHeap.Started.Lock.Enter();
        return Blocks.FreeBytes - (Blocks.FreeCount * Block.HeaderSize);
    }

    [MethodImpl(NoInlining)]
    public static void* AllocateSlow(nuint request, Policy policy)
    {
        void* payload = ProcessHeap.Started.AllocateExactly(ProcessHeap.Options.CoursePolicy ?? policy, request);
        return payload != null ? payload : Errno.Fail(Errno.NoMemory);
    }

    [MethodImpl(NoInlining)]
    public static void FreeSlow(void* pointer, Text function)
    {
        byte* cause = TryFree(pointer);
        if (cause != null)
            ProcessHeap.Refuse(function, pointer, Text.FromCString(cause));
    }
}
