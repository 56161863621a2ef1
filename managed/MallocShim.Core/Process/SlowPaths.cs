using MallocShim.Core.Allocation;
using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;
using MallocShim.Core.Watching;

namespace MallocShim.Core.Process;

/// <summary>
/// The slow paths of the <c>malloc</c> family, with glibc's results and <c>errno</c>. A call goes to an exact policy's
/// fast paths, to the <see cref="Watcher"/> if that is on, or straight to the allocator.
/// </summary>
internal readonly unsafe struct SlowPaths : IFamily
{
    public static bool ReturnsMemory => true;

    private static ref Allocator Allocator => ref ProcessHeap.Allocator;

    private static ref Watcher Watcher => ref ProcessHeap.Watcher;

    [MethodImpl(NoInlining)]
    public static void* Malloc(nuint size, ThreadData* thread)
    {
        if (TryPopUnsampled(size, size, thread, out Slot* slot))
            return Slot.HandOut(slot);
        if (thread->FastLimit != 0 && size <= SizeClass.MaxSize
            && Bin.TryPop(ThreadCache.BinOf(thread->FastCache, SizeClass.Of(size)), out slot))
        {
            return Slot.HandOut(slot);
        }

        if (ProcessHeap.Route == Route.BestFit)
            return ExactPaths<BestFit, SlowPaths>.Allocate(size);
        if (ProcessHeap.Route == Route.FirstFit)
            return ExactPaths<FirstFit, SlowPaths>.Allocate(size);
        return Allocate(size, thread, Block.Alignment, Call.Malloc);
    }

    /// <summary>Serves a request that found the thread's bin empty.</summary>
    [MethodImpl(NoInlining)]
    public static void* Refill(nuint size, ThreadCache* cache)
    {
        ThreadData* thread = ThreadData.Current;
        void* block = null;
        if (!Watcher.IsOn)
        {
            using var pass = ForkBarrier.Enter(thread);
            block = pass.IsDetour ? null : Allocator.AllocateSlot(cache, size, zeroedBytes: 0);
        }
        return block != null ? block : Allocate(size, thread, Block.Alignment, Call.Malloc);
    }

    [MethodImpl(NoInlining)]
    public static void* Calloc(nuint size, ThreadData* thread)
    {
        if (TryPopUnsampled(size, size, thread, out Slot* slot))
            return Bytes.ClearBlock(Slot.HandOut(slot), size);
        if (ProcessHeap.Route == Route.General || size >= Zeroing.WorthSparing)
            return Allocate(size, thread, Block.Alignment, Call.Calloc);

        void* block = Malloc(size, thread);
        if (block != null)
            Bytes.Clear(block, size);
        return block;
    }

    /// <summary>The alignment is a power of two, and at least <see cref="Block.Alignment"/>.</summary>
    [MethodImpl(AggressiveInlining)]
    public static void* Aligned(nuint size, ThreadData* thread, nuint alignment) =>
        TryPopUnsampled(size, FastPaths.AlignedRequest(size, alignment), thread, out Slot* slot)
            ? Slot.HandOut(slot)
            : Allocate(size, thread, alignment, Call.Aligned);

    [MethodImpl(NoInlining)]
    public static void* Allocate(nuint size, ThreadData* thread, nuint alignment, Call call)
    {
        using var pass = ForkBarrier.Enter(thread);
        void* block = pass.IsDetour ? ForkDetour.Allocate(size, alignment, call)
            : Watcher.IsOn ? Watcher.Allocate(ProcessHeap.Ready(thread), &thread->Sampler, call, size, alignment)
            : Allocator.Allocate(ProcessHeap.Ready(thread), size, alignment, zeroed: call == Call.Calloc);
        return block != null ? block : Errno.Fail(Errno.NoMemory);
    }

    [MethodImpl(NoInlining)]
    public static void Free(void* pointer)
    {
        if (pointer == null)
            return;
        if (ProcessHeap.Route == Route.BestFit)
            ExactPaths<BestFit, SlowPaths>.Free(pointer, "free"u8);
        else if (ProcessHeap.Route == Route.FirstFit)
            ExactPaths<FirstFit, SlowPaths>.Free(pointer, "free"u8);
        else
            FreeSlow(pointer, "free"u8);
    }

    /// <summary>Frees a live slot that found the thread's bin full.</summary>
    [MethodImpl(NoInlining)]
    public static void FreeSlot(void* pointer, ThreadCache* cache, Granule* granule, SlotState* state)
    {
        if (Watcher.SeesEveryCall)
        {
            FreeSlow(pointer, "free"u8);
            return;
        }

        using var pass = ForkBarrier.Enter(ThreadData.Current);
        if (pass.IsDetour)
            ForkDetour.Free(pointer);
        else
            Allocator.FreeSlot(cache, new Slot(pointer, state), granule);
    }

    /// <inheritdoc cref="Purger.RunIfDue"/>
    [MethodImpl(NoInlining)]
    public static void RunIfDue(ThreadCache* cache)
    {
        if (cache->Countdown.TrySkip())
            return;
        using var pass = ForkBarrier.Enter(ThreadData.Current);
        if (!pass.IsDetour)
            Allocator.Purger.RunIfDue(cache);
    }

    [MethodImpl(NoInlining)]
    public static void* Realloc(void* pointer, nuint size, ThreadData* thread)
    {
        ThreadCache* cache = thread->FastCache;
        if (cache == null || size == 0)
            return Reallocate(pointer, size, thread);
        if (SlabMap.TryFindLive(ProcessHeap.Map, pointer, out Granule* granule, out SlotState* state)
            && TryPopUnsampled(size, Allocator.WithRoomToGrow(size, granule->SlotSize), thread, out Slot* slot))
        {
            return FastPaths.MoveInto(slot, pointer, size, cache, granule, state);
        }
        return Watcher.Profiler.CanSkipRealloc(pointer, size) ? pointer : Reallocate(pointer, size, thread);
    }

    [MethodImpl(NoInlining)]
    public static nuint UsableSize(void* pointer)
    {
        if (pointer == null)
            return 0;
        using var pass = ForkBarrier.Enter(ThreadData.Current);
        return pass.IsDetour ? ForkDetour.UsableSize(pointer)
            : Allocator.UsableSize(pointer) is > 0 and var size ? size
            : Watcher.Guard.UsableSize(pointer, isHeapHeld: false);
    }

    [MethodImpl(NoInlining)]
    public static void* AllocateSlow(nuint request, Policy policy) =>
        Allocate(request, ThreadData.Current, Block.Alignment, Call.Malloc);

    [MethodImpl(NoInlining)]
    public static void FreeSlow(void* pointer, Text function)
    {
        if (!TryFree(pointer, ThreadData.Current))
            BadFree.Report(function, pointer);
    }

    [MethodImpl(AggressiveInlining)]
    private static bool TryFree(void* pointer, ThreadData* thread)
    {
        using var pass = ForkBarrier.Enter(thread);
        if (pass.IsDetour)
        {
            ForkDetour.Free(pointer);
            return true;
        }

        ThreadCache* cache = ProcessHeap.Ready(thread);
        return Watcher.IsOn ? Watcher.TryFree(cache, &thread->Sampler, pointer) : Allocator.TryFree(cache, pointer);
    }

    /// <summary>
    /// The fast path while the profile or the guard samples: pops a slot, and counts the call and its bytes. It fails
    /// if either count would reach a sample.
    /// </summary>
    /// <remarks>
    /// The size is counted; the request picks the bin, and may be larger, for alignment or room to grow.
    /// </remarks>
    [MethodImpl(AggressiveInlining)]
    private static bool TryPopUnsampled(nuint size, nuint request, ThreadData* thread, out Slot* slot)
    {
        slot = null;
        if (request >= Watcher.SamplingFastLimit || size >= thread->Sampler.Left || thread->Sampler.CallsLeft <= 1
            || thread->FastCache == null || !Bin.TryPop(FastPaths.BinFor(request, thread), out slot))
        {
            return false;
        }

        thread->Sampler.Left -= size;
        thread->Sampler.CallsLeft--;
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

        if (TryReallocate(pointer, size, thread, out void* result))
            return result != null ? result : Errno.Fail(Errno.NoMemory);

        BadFree.Report("realloc"u8, pointer);
        return Errno.Fail(Errno.Invalid);
    }

    [MethodImpl(AggressiveInlining)]
    private static bool TryReallocate(void* pointer, nuint size, ThreadData* thread, out void* result)
    {
        using var pass = ForkBarrier.Enter(thread);
        if (pass.IsDetour)
            return ForkDetour.TryReallocate(pointer, size, out result);

        ThreadCache* cache = ProcessHeap.Ready(thread);
        return Watcher.IsOn
            ? Watcher.TryReallocate(cache, &thread->Sampler, pointer, size, out result)
            : Allocator.Reallocate(cache, pointer, size, Block.Alignment, out result) != 0;
    }
}
