using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Placement;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Runs;
using MallocShim.Core.Heaps.Allocation;
using MallocShim.Core.Tools.Guarding;
using MallocShim.Core.Tools.Watching;

namespace MallocShim.Core.Entry.Process;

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
        if (thread->FastLimit != 0 && size > SizeClass.MaxSize)
            return MallocLarge(size, thread);
        if (TryPopUnsampled(size, size, thread, out Slot* slot))
            return Slot.HandOut(slot);
        if (thread->FastLimit != 0 && Bin.TryPop(ThreadCache.BinOf(thread->FastCache, SizeClass.Of(size)), out slot))
            return Slot.HandOut(slot);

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
        if (!Watcher.IsOn && ForkBarrier.TryEnter(thread))
        {
            block = Allocator.AllocateSlot(cache, size, Block.Alignment, zeroedBytes: 0);
            ForkBarrier.Leave(thread);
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
        TryPopUnsampled(size, FastPaths.AlignedRequest(size, alignment), thread, out Slot* slot, alignment)
            ? Slot.HandOut(slot)
            : Allocate(size, thread, alignment, Call.Aligned);

    [MethodImpl(NoInlining)]
    public static void* Allocate(nuint size, ThreadData* thread, nuint alignment, Call call)
    {
        void* block;
        Notice notice = default;
        using (var pass = ForkBarrier.Enter(thread))
        {
            block = pass.IsDetour ? ForkDetour.Allocate(size, alignment, call)
                : pass.IsReentry ? SpareHeap.Allocate(size, alignment, zeroed: call == Call.Calloc)
                : Watcher.IsOn
                    ? Watcher.Allocate(ProcessHeap.Ready(thread), &thread->Sampler, call, size, alignment, ref notice)
                : Allocator.Allocate(ProcessHeap.Ready(thread), size, alignment, zeroed: call == Call.Calloc);
        }

        Publish(notice, thread);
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
        ThreadData* thread = ThreadData.Current;
        if (Watcher.SeesEveryCall || !ForkBarrier.TryEnter(thread))
        {
            FreeSlow(pointer, "free"u8);
            return;
        }
        Allocator.FreeSlot(cache, new Slot(pointer, state), granule);
        ForkBarrier.Leave(thread);
    }

    /// <inheritdoc cref="Purger.RunIfDue"/>
    [MethodImpl(NoInlining)]
    public static void RunIfDue(ThreadCache* cache)
    {
        if (cache->Countdown.TrySkip())
            return;
        using var pass = ForkBarrier.Enter(ThreadData.Current);
        if (pass.IsDirect)
            Allocator.Purger.RunIfDue(cache);
    }

    [MethodImpl(NoInlining)]
    public static void* Realloc(void* pointer, nuint size, ThreadData* thread)
    {
        ThreadCache* cache = thread->FastCache;
        if (cache == null || size == 0)
            return Reallocate(pointer, size, thread);
        if (GranuleMap.TryFindLive(ProcessHeap.Map, pointer, out Granule* granule, out SlotState* state)
            && TryPopUnsampled(size, ResizeRule.WithRoomToGrow(size, granule->SlotSize), thread, out Slot* slot))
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
        nuint size;
        if (pass.IsDetour)
            ForkDetour.TryMeasure(pointer, out size);
        else if (pass.IsReentry || SpareHeap.Holds(pointer))
            SpareHeap.TryMeasure(pointer, out size);
        else if ((size = Allocator.UsableSize(pointer)) == 0)
            Watcher.Guard.TryMeasure(pointer, mayLock: true, out size);
        return size;
    }

    [MethodImpl(NoInlining)]
    public static void* AllocateSlow(nuint request, Policy policy) =>
        Allocate(request, ThreadData.Current, Block.Alignment, Call.Malloc);

    [MethodImpl(NoInlining)]
    public static void FreeSlow(void* pointer, Text function) => Free(pointer, function, Release.ByFree);

    [MethodImpl(AggressiveInlining)]
    public static void Free(void* pointer, Text function, in Release release)
    {
        ThreadData* thread = ThreadData.Current;
        Notice notice = default;
        bool isFreed;
        using (var pass = ForkBarrier.Enter(thread))
        {
            isFreed = pass.IsDetour ? ForkDetour.TryFree(pointer)
                : pass.IsReentry || SpareHeap.Holds(pointer) ? SpareHeap.TryFree(pointer)
                : Watcher.IsOn
                    ? Watcher.TryFree(ProcessHeap.Ready(thread), &thread->Sampler, pointer, release, ref notice)
                : Allocator.TryFree(ProcessHeap.Ready(thread), pointer);
        }

        Publish(notice, thread);
        if (!isFreed)
            BadFree.Report(function, pointer);
    }

    /// <inheritdoc cref="Guard.Publish"/>
    [MethodImpl(AggressiveInlining)]
    public static void Publish(in Notice notice, ThreadData* thread)
    {
        if (notice.Exists)
            Watcher.Guard.Publish(notice, &thread->Sampler);
    }

    /// <summary>
    /// The fast path while the profile or the guard samples: pops a slot, and counts the call and its bytes. It fails
    /// if either count would reach a sample.
    /// </summary>
    /// <remarks>
    /// The size is counted; the request picks the bin, and may be larger, for alignment or room to grow.
    /// </remarks>
    [MethodImpl(AggressiveInlining)]
    private static bool TryPopUnsampled(
        nuint size, nuint request, ThreadData* thread, out Slot* slot, nuint alignment = 1)
    {
        slot = null;
        if (request >= Watcher.SamplingFastLimit || size >= thread->Sampler.Left || thread->Sampler.CallsLeft <= 1
            || thread->FastCache == null || !Bin.TryPopAligned(FastPaths.BinFor(request, thread), alignment, out slot))
        {
            return false;
        }

        thread->Sampler.Left -= size;
        thread->Sampler.CallsLeft--;
        return true;
    }

    [MethodImpl(NoInlining)]
    private static void* MallocLarge(nuint size, ThreadData* thread)
    {
        void* block = null;
        if (size <= Block.MaxRequest && !Watcher.IsOn && ForkBarrier.TryEnter(thread))
        {
            block = Allocator.TryAllocateRun(thread->Cache, size);
            ForkBarrier.Leave(thread);
        }
        return block != null ? block : Allocate(size, thread, Block.Alignment, Call.Malloc);
    }

    [MethodImpl(NoInlining)]
    private static void* Reallocate(void* pointer, nuint size, ThreadData* thread)
    {
        if (size == 0)
        {
            FreeSlow(pointer, "realloc"u8);
            return null;
        }

        void* result;
        Notice notice = default;
        bool isLive;
        using (var pass = ForkBarrier.Enter(thread))
        {
            ThreadCache* cache = pass.IsDirect ? ProcessHeap.Ready(thread) : null;
            isLive = pass.IsDetour ? ForkDetour.TryReallocate(pointer, size, out result)
                : pass.IsReentry || SpareHeap.Holds(pointer) ? SpareHeap.TryReallocate(pointer, size, out result)
                : Watcher.IsOn ? Watcher.TryReallocate(cache, &thread->Sampler, pointer, size, out result, ref notice)
                : Allocator.Reallocate(cache, pointer, size, Block.Alignment, out result) != 0;
        }

        Publish(notice, thread);
        if (isLive)
            return result != null ? result : Errno.Fail(Errno.NoMemory);

        BadFree.Report("realloc"u8, pointer);
        return Errno.Fail(Errno.Invalid);
    }
}
