using System.Runtime;
using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Heap;
using MallocShim.Core.Courses.Placement;
using MallocShim.Core.Entry.Process;
using MallocShim.Core.Fast.Slabs;

namespace MallocShim.Core.Entry.Exports;

/// <summary>The functions of <c>my_malloc.h</c>.</summary>
internal static unsafe class CourseFunctions
{
    private static ref BlockHeap Blocks => ref ProcessHeap.Exact.Blocks;

    /// <summary>Null unless <c>malloc</c> has used the fast policy, whose memory the getters count too.</summary>
    private static ShardSet* Slabs => ProcessHeap.Allocator.Caches.Slabs;

    private static nuint FreeInRuns => Slabs != null ? Slabs->FreeBytes : 0;

    [RuntimeExport("ff_malloc")]
    public static void* FirstFitMalloc(nuint size) => ExactPaths<FirstFit, CoursePaths>.Allocate(size);

    [RuntimeExport("bf_malloc"), MethodImpl(NoInlining)]
    public static void* BestFitMalloc(nuint size) => ExactPaths<BestFit, CoursePaths>.Allocate(size);

    [RuntimeExport("wf_malloc")]
    public static void* WorstFitMalloc(nuint size) => CoursePaths.AllocateSlow(size, Policy.WorstFit);

    [RuntimeExport("ff_free")]
    public static void FirstFitFree(void* pointer) => ExactPaths<FirstFit, CoursePaths>.Free(pointer, "ff_free"u8);

    [RuntimeExport("bf_free")]
    public static void BestFitFree(void* pointer) => ExactPaths<BestFit, CoursePaths>.Free(pointer, "bf_free"u8);

    [RuntimeExport("wf_free")]
    public static void WorstFitFree(void* pointer) => CoursePaths.FreeSlow(pointer, "wf_free"u8);

    [RuntimeExport("ts_malloc")]
    public static void* ThreadSafeMalloc(nuint size) => BestFitMalloc(size);

    [RuntimeExport("ts_free")]
    public static void ThreadSafeFree(void* pointer) => CoursePaths.FreeSlow(pointer, "ts_free"u8);

    [RuntimeExport("ts_malloc_lock")]
    public static void* LockingMalloc(nuint size) => BestFitMalloc(size);

    [RuntimeExport("ts_free_lock")]
    public static void LockingFree(void* pointer) => CoursePaths.FreeSlow(pointer, "ts_free_lock"u8);

    [RuntimeExport("ts_malloc_nolock")]
    public static void* ThreadLocalMalloc(nuint size) => CoursePaths.AllocateInThreadHeap(size);

    [RuntimeExport("ts_free_nolock")]
    public static void ThreadLocalFree(void* pointer) => CoursePaths.FreeInThreadHeap(pointer, "ts_free_nolock"u8);

    [RuntimeExport("mallocshim_use_break")]
    public static void UseBreak()
    {
        using var held = ProcessHeap.Started.Space.Lock.Enter();
        if (Blocks.Space->Rule == SourceRule.BreakWhileAlone)
            Blocks.Space->Rule = SourceRule.BreakThenMappings;
    }

    [RuntimeExport("get_data_segment_size")]
    public static nuint SegmentSize()
    {
        using var held = CoursePaths.EnterGetter();
        return Blocks.Space->InHeap.Size;
    }

    [RuntimeExport("get_data_segment_free_space_size")]
    public static nuint FreeSpace()
    {
        using var held = CoursePaths.EnterGetter();
        return Blocks.FreeBytes + FreeInRuns;
    }

    [RuntimeExport("get_largest_free_data_segment_size")]
    public static nuint LargestFreePayload()
    {
        using var held = CoursePaths.EnterGetter();
        using var quiet = Annotations.SuppressReports();
        using var pool = Slabs != null ? Slabs->Heap.Lock.Enter() : default;
        return Math.Max(
            Blocks.FreeCount == 0 ? 0 : Blocks.LargestFreeSize - Block.HeaderSize,
            Slabs != null ? Slabs->Heap.Pool.LongestSize : 0);
    }

    [RuntimeExport("get_total_free_size")]
    public static nuint FreePayload()
    {
        using var held = CoursePaths.EnterGetter();
        return Blocks.FreeBytes - (Blocks.FreeCount * Block.HeaderSize) + FreeInRuns;
    }
}
