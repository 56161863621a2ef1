using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Heap;
using MallocShim.Core.Courses.Placement;
using MallocShim.Core.Tools.Watching;

namespace MallocShim.Core.Entry.Process;

/// <summary>
/// The slow paths of the courses' functions. They grow the heap by just what is needed, and never shrink it.
/// </summary>
/// <remarks>
/// Each starts with one test, which sends the call to a watched path if the heap has not started or anything watches.
/// A watched path makes the same changes to the heap, and tells the <see cref="Watcher"/> and the checker.
/// </remarks>
internal readonly unsafe struct CoursePaths : IFamily
{
    public static bool ReturnsMemory => false;

    private static ref Watcher Watcher => ref ProcessHeap.Watcher;

    [MethodImpl(NoInlining)]
    public static void* AllocateSlow(nuint request, Policy policy) =>
        ProcessHeap.IsUnwatched
            ? Allocate(request, policy)
            : AllocateWatched(request, policy, prefersThreadHeap: false);

    [MethodImpl(NoInlining)]
    public static void FreeSlow(void* pointer, Text function)
    {
        if (!TryFree(pointer))
            BadFree.Report(function, pointer);
    }

    /// <returns>False, with nothing changed, if the pointer is neither null nor a live block.</returns>
    public static bool TryFree(void* pointer) =>
        pointer == null || (ProcessHeap.IsUnwatched ? TryRelease(pointer) : TryFreeWatched(pointer));

    /// <summary>Best fit in the calling thread's own heap, or else in the shared one.</summary>
    public static void* AllocateInThreadHeap(nuint request) =>
        ProcessHeap.IsUnwatched
            ? AllocateIn(ThreadHeapFor(request), request, Policy.BestFit)
            : AllocateWatched(request, Policy.BestFit, prefersThreadHeap: true);

    public static void FreeInThreadHeap(void* pointer, Text function)
    {
        ThreadHeap* heap = ProcessHeap.IsUnwatched ? ThreadData.Current->Heap : null;
        if (heap == null || !heap->TryFree(Block.OfPayload(pointer)))
            FreeSlow(pointer, function);
    }

    /// <summary>Holds the heap's lock for a getter of <c>my_malloc.h</c>, until the result is disposed.</summary>
    [MethodImpl(AggressiveInlining)]
    public static FutexLock.Scope EnterGetter()
    {
        if (!ProcessHeap.IsUnwatched)
            WatchLife.BeforeGetter();
        return ProcessHeap.Exact.Lock.Enter();
    }

    [MethodImpl(AggressiveInlining)]
    private static ThreadHeap* ThreadHeapFor(nuint request) =>
        request <= ThreadHeaps.LargestRequest ? ThreadLife.HeapOf(ThreadData.Current) : null;

    [MethodImpl(AggressiveInlining)]
    private static void* Allocate(nuint request, Policy policy)
    {
        void* payload = ProcessHeap.Exact.AllocateExactly(ProcessHeap.Options.CoursePolicy ?? policy, request);
        return payload != null ? payload : Errno.Fail(Errno.NoMemory);
    }

    /// <summary>Allocates in a thread's heap; or in the shared heap, if the thread's is null or cannot grow.</summary>
    [MethodImpl(AggressiveInlining)]
    private static void* AllocateIn(ThreadHeap* heap, nuint request, Policy policy)
    {
        if (heap == null)
            return Allocate(request, policy);

        Block block = heap->TryAllocate(Block.SizeFor(request));
        if (!block.Exists)
            block = ProcessHeap.Allocator.ThreadHeaps.Allocate(heap, Block.SizeFor(request), ref ProcessHeap.Exact);
        return block.Exists ? block.Payload : Allocate(request, policy);
    }

    /// <summary>
    /// It passes no cache, because only a call that has passed the <see cref="ForkBarrier"/> may enter one.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    private static bool TryRelease(void* pointer) =>
        ProcessHeap.Allocator.TryFree(null, pointer, ReturnsMemory, ThreadData.Current->Heap);

    [MethodImpl(NoInlining)]
    private static void* AllocateWatched(nuint request, Policy policy, bool prefersThreadHeap)
    {
        WatchLife.EnsureStarted();
        using var quiet = Annotations.SuppressReports();

        // This comes before the watcher's lock, because libc may call malloc when a thread gets its heap.
        ThreadHeap* heap = prefersThreadHeap ? ThreadHeapFor(request) : null;
        using var inside = ForkBarrier.Bypass(ThreadData.Current);
        using var held = Watcher.LockIfOrdered();
        void* payload = AllocateIn(heap, request, policy);
        Annotations.Allocated(null, payload, request);
        var server = (Server)(heap != null ? policy : ProcessHeap.Options.CoursePolicy ?? policy);
        Watcher.NoteCourseRequest(server, request, payload, &ThreadData.Current->Sampler);
        return payload;
    }

    [MethodImpl(NoInlining)]
    private static bool TryFreeWatched(void* pointer)
    {
        WatchLife.EnsureStarted();
        using var quiet = Annotations.SuppressReports();
        using var inside = ForkBarrier.Bypass(ThreadData.Current);
        using var held = Watcher.LockIfOrdered();
        Watcher.BeforeFree(ThreadData.Current->Cache, pointer);
        AnnotatedBlocks.BeforeFree(ref ProcessHeap.Allocator, null, pointer);
        if (!TryRelease(pointer))
            return false;
        Watcher.NoteFreed(pointer);
        return true;
    }
}
