using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;
using MallocShim.Core.Support;
using MallocShim.Core.Watching;

namespace MallocShim.Core.Process;

/// <summary>The slow paths of the course's functions. They grow the heap exactly, and never shrink it.</summary>
internal readonly unsafe struct CoursePaths : IFamily
{
    public static bool ReturnsMemory => false;

    [MethodImpl(NoInlining)]
    public static void* AllocateSlow(nuint request, Policy policy)
    {
        ProcessHeap.EnsureStarted();
        using var quiet = Checker.KeepQuiet();
        void* payload = ProcessHeap.Heap.AllocateExactly(ProcessHeap.Options.CoursePolicy ?? policy, request);
        Checker.Allocated(null, payload, request);
        return payload != null ? payload : Errno.Fail(Errno.NoMemory);
    }

    [MethodImpl(NoInlining)]
    public static void FreeSlow(void* pointer, Text function)
    {
        if (!TryFree(pointer))
            BadFree.Report(function, pointer);
    }

    /// <returns>False, with nothing changed, if the pointer is neither null nor a live block.</returns>
    public static bool TryFree(void* pointer)
    {
        ProcessHeap.EnsureStarted();
        using var quiet = Checker.KeepQuiet();
        CheckedBlocks.Withdraw(ref ProcessHeap.Allocator, null, pointer);

        // With no cache, since only a call that has passed the barrier for forks may enter one.
        return pointer == null || ProcessHeap.Allocator.TryFree(null, pointer, ReturnsMemory, ThreadData.Current->Heap);
    }

    /// <summary>Best fit in the calling thread's own heap, or else in the shared one.</summary>
    public static void* AllocateInThreadHeap(nuint request)
    {
        using var quiet = Checker.KeepQuiet();
        ThreadHeap* heap = request <= ThreadHeaps.LargestRequest ? ThreadLife.HeapOf(ThreadData.Current) : null;
        if (heap == null)
            return AllocateSlow(request, Policy.BestFit);

        Block block = heap->TryAllocate(Block.SizeFor(request));
        if (!block.Exists)
            block = ProcessHeap.Allocator.ThreadHeaps.Allocate(heap, Block.SizeFor(request), ref ProcessHeap.Heap);
        Checker.Allocated(null, block.PayloadOrNull, request);
        return block.Exists ? block.Payload : AllocateSlow(request, Policy.BestFit);
    }

    public static void FreeInThreadHeap(void* pointer, Text function)
    {
        ThreadHeap* heap = Checker.IsOn ? null : ThreadData.Current->Heap;
        if (heap == null || !heap->TryFree(Block.OfPayload(pointer)))
            FreeSlow(pointer, function);
    }
}
