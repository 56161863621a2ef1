using MallocShim.Core.Allocation;
using MallocShim.Core.Blocks;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;
using MallocShim.Core.Watching;

namespace MallocShim.Core.Process;

/// <summary>
/// The rest of the <c>malloc</c> family, with glibc's results: through an exact policy's own paths, through the
/// <see cref="Watcher"/> while that is on, or straight to the allocator.
/// </summary>
internal readonly unsafe struct SlowPaths : IFamily
{
    public static bool ReturnsMemory => true;

    private static ref Allocator Allocator => ref ProcessHeap.Allocator;

    private static ref Watcher Watcher => ref ProcessHeap.Watcher;

    [MethodImpl(NoInlining)]
    public static void* Malloc(nuint size, ThreadData* thread)
    {
        if (TryPopUnsampled(size, thread, out Slot* slot))
            return slot->HandOut();
        if (ProcessHeap.Route == Route.BestFit)
            return ExactPaths<BestFit, SlowPaths>.Allocate(size);
        if (ProcessHeap.Route == Route.FirstFit)
            return ExactPaths<FirstFit, SlowPaths>.Allocate(size);
        return Allocate(size, thread, Block.Alignment, Call.Malloc);
    }

    [MethodImpl(NoInlining)]
    public static void* Calloc(nuint size, ThreadData* thread)
    {
        if (TryPopUnsampled(size, thread, out Slot* slot))
            return Bytes.ClearBlock(slot->HandOut(), size);
        if (ProcessHeap.Route == Route.General || size >= Pages.WorthDiscarding)
            return Allocate(size, thread, Block.Alignment, Call.Calloc);

        void* block = Malloc(size, thread);
        if (block != null)
            Bytes.Clear(block, size);
        return block;
    }

    [MethodImpl(NoInlining)]
    public static void* Allocate(nuint size, ThreadData* thread, nuint alignment, Call call)
    {
        ThreadCache* cache = ProcessHeap.Ready(thread);
        void* block = Watcher.IsOn
            ? Watcher.Allocate(cache, &thread->Sampler, call, size, alignment)
            : Allocator.Allocate(cache, size, alignment, zeroed: call == Call.Calloc);
        return block != null ? block : Errno.Fail(Errno.NoMemory);
    }

    [MethodImpl(NoInlining)]
    public static void Free(void* pointer)
    {
        if (ProcessHeap.Route == Route.BestFit)
            ExactPaths<BestFit, SlowPaths>.Free(pointer, "free"u8);
        else if (ProcessHeap.Route == Route.FirstFit)
            ExactPaths<FirstFit, SlowPaths>.Free(pointer, "free"u8);
        else
            FreeSlow(pointer, "free"u8);
    }

    /// <summary>For a live slot that the thread's bin had no room for.</summary>
    [MethodImpl(NoInlining)]
    public static void FreeSlot(void* pointer, ThreadCache* cache, SlotState* state, Granule* granule)
    {
        if (Watcher.SeesEveryCall)
            FreeSlow(pointer, "free"u8);
        else
            Allocator.FreeSlot(cache, new Slot(pointer, state), granule);
    }

    [MethodImpl(NoInlining)]
    public static void* Realloc(void* pointer, nuint size, ThreadData* thread) =>
        thread->FastCache != null && Watcher.Profiler.Overlooks(pointer, size)
            ? pointer
            : Reallocate(pointer, size, thread);

    [MethodImpl(NoInlining)]
    public static nuint UsableSize(void* pointer)
    {
        ProcessHeap.EnsureStarted();
        return pointer == null ? 0 : Allocator.UsableSize(pointer);
    }

    [MethodImpl(NoInlining)]
    public static void* AllocateSlow(nuint request, Policy policy) =>
        Allocate(request, ThreadData.Current, Block.Alignment, Call.Malloc);

    [MethodImpl(NoInlining)]
    public static void FreeSlow(void* pointer, Text function)
    {
        ThreadCache* cache = ProcessHeap.Ready(ThreadData.Current);
        if (!(Watcher.IsOn ? Watcher.TryFree(cache, pointer) : Allocator.TryFree(cache, pointer)))
            BadFree.Report(function, pointer);
    }

    /// <summary>With a profile, this is the usual way: the fast path, and a count of the bytes.</summary>
    [MethodImpl(AggressiveInlining)]
    private static bool TryPopUnsampled(nuint size, ThreadData* thread, out Slot* slot)
    {
        slot = null;
        if (size >= Watcher.Profiler.QuickLimit || size >= thread->Sampler.Left || thread->FastCache == null
            || !Bin.TryPop(FastPaths.BinFor(size, thread), out slot))
        {
            return false;
        }

        thread->Sampler.Left -= size;
        return true;
    }

    [MethodImpl(NoInlining)]
    private static void* Reallocate(void* pointer, nuint size, ThreadData* thread)
    {
        if (size == 0)
        {
            FreeSlow(pointer, "realloc"u8);
            return null;
        }

        ThreadCache* cache = ProcessHeap.Ready(thread);
        bool isLive = Watcher.IsOn
            ? Watcher.TryReallocate(cache, &thread->Sampler, pointer, size, out void* result)
            : Allocator.Reallocate(cache, pointer, size, Block.Alignment, out result) != 0;
        if (isLive)
            return result != null ? result : Errno.Fail(Errno.NoMemory);

        BadFree.Report("realloc"u8, pointer);
        return Errno.Fail(Errno.Invalid);
    }
}
