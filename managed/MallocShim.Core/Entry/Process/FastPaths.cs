using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Runs;

namespace MallocShim.Core.Entry.Process;

/// <summary>
/// Where the <c>malloc</c> family begins under the fast policy: no lock, no atomic operation, and no call but a tail
/// call. Whatever a thread's bins cannot serve goes to <see cref="SlowPaths"/>.
/// </summary>
internal static unsafe class FastPaths
{
    /// <summary>The thread's bin for a request below its <see cref="ThreadData.FastLimit"/>.</summary>
    [MethodImpl(AggressiveInlining)]
    public static Bin* BinFor(nuint size, ThreadData* thread) =>
        ThreadCache.BinOf(thread->FastCache, SizeClass.OfSmall(size));

    /// <summary>
    /// The request size that selects a class with this alignment, a power of two: the size rounded up to a multiple of
    /// the alignment, less one. For a size of 0, or an alignment that no slab has, the result is too large for any fast
    /// path.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static nuint AlignedRequest(nuint size, nuint alignment) =>
        (size - 1) | (alignment - 1) | (Block.Alignment - 1) | ((alignment & ~((2 * Run.GranuleSize) - 1)) << 1);

    /// <summary>
    /// Serves a request below <see cref="ThreadData.FastLimit"/>. It must have only one branch, or the compiler gives
    /// it a stack frame.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static void* Pop(nuint size, ThreadCache* cache)
    {
        if (Bin.TryPop(cache, SizeClass.OfSmall(size), out Slot* slot))
            return Slot.HandOut(slot);
        return SlowPaths.Refill(size, cache);
    }

    /// <summary>The same for C++'s <c>new</c>, whose slow path is in the glue because it may throw.</summary>
    [MethodImpl(AggressiveInlining)]
    public static void* PopForNew(nuint size, ThreadCache* cache)
    {
        if (Bin.TryPop(cache, SizeClass.OfSmall(size), out Slot* slot))
            return Slot.HandOut(slot);
        return Glue.NewSlowly(size);
    }

    /// <summary>The cache is the thread's <see cref="ThreadData.FreeCache"/>.</summary>
    [MethodImpl(AggressiveInlining)]
    public static void Free(void* pointer, ThreadCache* cache)
    {
        if (!GranuleMap.TryFindLive(ProcessHeap.Map, pointer, out Granule* granule, out SlotState* state))
        {
            FreeOther(pointer, cache);
        }
        else if (ThreadCache.OwnClassOf(cache, granule) is var sizeClass && sizeClass.Offset > SizeClass.Large.Offset)
        {
            FreeRemote(pointer, cache, granule, state);
        }
        else
        {
            FinishFree(Bin.TryPush(cache, sizeClass, pointer, state), pointer, cache, state, granule);
        }
    }

    [MethodImpl(AggressiveInlining)]
    public static void* AllocateZeroed(nuint size, ThreadData* thread)
    {
        if (size < thread->FastLimit && Bin.TryPop(BinFor(size, thread), out Slot* slot))
            return Bytes.ClearBlock(Slot.HandOut(slot), size);
        return SlowPaths.Calloc(size, thread);
    }

    [MethodImpl(AggressiveInlining)]
    public static void* Reallocate(void* pointer, nuint size, ThreadData* thread)
    {
        if (pointer == null)
            return size < thread->FastLimit ? Pop(size, thread->FastCache) : SlowPaths.Malloc(size, thread);
        if (size == 0 || thread->FastCache == null
            || !GranuleMap.TryFindLive(ProcessHeap.Map, pointer, out Granule* granule, out SlotState* state))
        {
            return ReallocateOther(pointer, size, thread);
        }
        return ResizeRule.Keeps(granule->SlotSize, size) ? pointer : Move(pointer, size, thread, granule, state);
    }

    [MethodImpl(AggressiveInlining)]
    public static nuint UsableSize(void* pointer)
    {
        if (GranuleMap.TryFindLive(ProcessHeap.Map, pointer, out Granule* granule, out _))
            return granule->SlotSize;
        return UsableSizeOfOther(pointer);
    }

    /// <summary>Copies a live slot's contents into a slot that was just popped, and frees the old one.</summary>
    [MethodImpl(AggressiveInlining)]
    public static void* MoveInto(
        Slot* slot, void* pointer, nuint size, ThreadCache* cache, Granule* granule, SlotState* state)
    {
        void* moved = Slot.HandOut(slot);
        Bytes.CopyBlock(pointer, moved, Math.Min(granule->SlotSize, size));
        Push(pointer, cache, state, granule);
        return moved;
    }

    /// <summary>The second lookup: for a guest, and for a slot whose leaf is not in the map's first root.</summary>
    [MethodImpl(AggressiveInlining)]
    private static bool TryFindOther(void* pointer, out Granule* granule, out SlotState* state)
    {
        state = null;
        if (!GranuleMap.TryFind(ProcessHeap.Map, pointer, out granule))
        {
            if ((granule = GranuleMap.FindFar(ProcessHeap.Map, pointer)) == null)
                return false;
            if (Granule.TryLocate(granule, pointer, out state) && *state == SlotState.Live)
                return true;
        }
        return ProcessHeap.Shards->StartsGuest(ref granule, pointer, out state) && *state == SlotState.Live;
    }

    [MethodImpl(AggressiveInlining)]
    private static void Push(void* pointer, ThreadCache* cache, SlotState* state, Granule* granule) =>
        FinishFree(Bin.TryPush(ThreadCache.BinFor(cache, granule), pointer, state), pointer, cache, state, granule);

    [MethodImpl(AggressiveInlining)]
    private static void FinishFree(bool isPushed, void* pointer, ThreadCache* cache, SlotState* state, Granule* granule)
    {
        if (!isPushed)
            SlowPaths.FreeSlot(pointer, cache, granule, state);
        else if (Countdown.RunsOut(&cache->Countdown))
            SlowPaths.RunIfDue(cache);
    }

    [MethodImpl(NoInlining)]
    private static void FreeRemote(void* pointer, ThreadCache* cache, Granule* granule, SlotState* state)
    {
        if (ThreadCache.IsAbsent(cache))
            SlowPaths.Free(pointer);
        else
            Push(pointer, cache, state, granule);
    }

    [MethodImpl(NoInlining)]
    private static void FreeOther(void* pointer, ThreadCache* cache)
    {
        if (!ThreadCache.IsAbsent(cache) && TryFindOther(pointer, out Granule* granule, out SlotState* state))
            Push(pointer, cache, state, granule);
        else
            SlowPaths.Free(pointer);
    }

    [MethodImpl(NoInlining)]
    private static nuint UsableSizeOfOther(void* pointer) =>
        TryFindOther(pointer, out Granule* granule, out _) ? granule->SlotSize : SlowPaths.UsableSize(pointer);

    [MethodImpl(NoInlining)]
    private static void* ReallocateOther(void* pointer, nuint size, ThreadData* thread)
    {
        if (size == 0 || thread->FastCache == null
            || !TryFindOther(pointer, out Granule* granule, out SlotState* state))
        {
            return SlowPaths.Realloc(pointer, size, thread);
        }
        return ResizeRule.Keeps(granule->SlotSize, size) ? pointer : Move(pointer, size, thread, granule, state);
    }

    [MethodImpl(NoInlining)]
    private static void* Move(void* pointer, nuint size, ThreadData* thread, Granule* granule, SlotState* state)
    {
        nuint roomy = ResizeRule.WithRoomToGrow(size, granule->SlotSize);
        if (roomy >= thread->FastLimit || !Bin.TryPop(BinFor(roomy, thread), out Slot* slot))
            return SlowPaths.Realloc(pointer, size, thread);
        return MoveInto(slot, pointer, size, thread->FastCache, granule, state);
    }
}
