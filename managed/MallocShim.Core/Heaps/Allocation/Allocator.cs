using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Heap;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Runs;
using MallocShim.Core.Fast.Slabs;

namespace MallocShim.Core.Heaps.Allocation;

/// <summary>
/// One heap with all its parts. Under the fast policy a request gets a slot or a run; under an exact policy, a block
/// with a header; and under either, a very large one gets a mapping. Each call finds out once which kind its pointer
/// is, and passes it on. The process has one allocator, and so has each <see cref="OwnHeap"/>. It must not move once it
/// is open.
/// </summary>
/// <remarks>Each method takes the calling thread's cache, or null for a thread that has none.</remarks>
internal unsafe struct Allocator
{
    // A block that realloc has grown beyond this is likely to grow on, so it gets a run, which can do so in place. With
    // at least three granules, rounding leaves that more than half full.
    private const nuint LargestGrownSlot = 2 * Run.GranuleSize;

    public ExactHeap Exact;
    public AddressSpace Space;
    public MappedBlocks Mapped;
    public CacheRegistry Caches;
    public ThreadHeaps ThreadHeaps;
    public Purger Purger;

    public bool UsesSlabs { get; private set; }

    /// <summary>Readies an allocator that is zeroed, but for its caches.</summary>
    public void Open(in HeapOptions options, SourceRule source, bool allowHugePages)
    {
        var self = (Allocator*)Unsafe.AsPointer(ref this);
        bool growsExactly = options.Has(HeapOptions.GrowExactly) || source == SourceRule.BufferOnly;
        (Space.Rule, Space.HasRecord, Space.Footprint.Limit) = (source, source != SourceRule.BufferOnly, options.Limit);
        Space.Record.HugePages.AreAllowed = allowHugePages && !growsExactly && HugePages.AreAvailable;
        Mapped.Space = &self->Space;
        Caches.Open(&self->Space, growsExactly);
        Purger.Open(self);
        UsesSlabs = options.UsesSlabs;

        var splitting = new SplitRule(options.SplitThreshold, options.Has(HeapOptions.HandOutTail));
        Exact.Blocks.Open(&self->Space, splitting, Seal.Create(self));
        (Exact.Policy, Exact.Blocks.Indexes.Slack) = (options.Placement, options.EffectiveSlack);
        (Exact.Growth, Exact.KeepsItsSize) = (growsExactly ? Growth.Exact : Growth.InSteps, growsExactly);
        if (growsExactly)
            Mapped.FixedThreshold = Purger.Rule.Threshold = nuint.MaxValue;
        else if (!UsesSlabs)
            Exact.Blocks.StartTracking();
    }

    /// <summary>Gives back all the memory of a heap that does not use the break, but for its caches'.</summary>
    public void Dispose()
    {
        Mapped.FreeAll();
        Space.Dispose();
    }

    /// <summary>
    /// The cache of the thread with this number, created on its first call. Null if there is none to be had.
    /// </summary>
    public ThreadCache* CacheFor(nuint thread) => UsesSlabs ? Caches.FindOrCreate(thread) : null;

    /// <summary>Gives null if memory has run out, even after idle memory has made way.</summary>
    [MethodImpl(AggressiveInlining)]
    public void* Allocate(ThreadCache* cache, nuint size, nuint alignment, bool zeroed)
    {
        void* block = TryAllocate(cache, size, alignment, zeroed, isGrown: false);
        return block != null ? block : AllocateWhenShort(cache, size, alignment, zeroed);
    }

    /// <param name="cache">The caller's.</param>
    /// <param name="pointer">The block.</param>
    /// <param name="mayReturnMemory">False for the course's functions, whose heap keeps its size.</param>
    /// <param name="threadHeap">The caller's, if it has one.</param>
    /// <returns>False, with nothing changed, if the pointer is not a live block.</returns>
    public bool TryFree(ThreadCache* cache, void* pointer, bool mayReturnMemory = true, ThreadHeap* threadHeap = null)
    {
        if (!IsSlot(pointer, out Granule* granule, out SlotState* state))
            return TryFreeOther(cache, pointer, mayReturnMemory, threadHeap);
        if (*state < SlotState.Live)
            return false;

        if (cache == null || !Bin.TryPush(ThreadCache.BinFor(cache, granule), pointer, state))
            FreeSlot(cache, new Slot(pointer, state), granule);
        else if (cache->Countdown.RunsOut())
            Purger.RunIfDue(cache);
        return true;
    }

    /// <summary>Frees a live slot that no bin had room for, or a large block.</summary>
    [MethodImpl(AggressiveInlining)]
    public void FreeSlot(ThreadCache* cache, Slot slot, Granule* granule)
    {
        nuint size = granule->SlotSize;
        if (granule->Class.IsLarge)
        {
            Shard* shard = Caches.Slabs->ShardAt(granule->Shard);
            FutexLock.Scope held = shard->Lock.Enter();
            LargeBlocks.Free(shard, granule);
            held.Dispose();
        }
        else if (cache != null)
        {
            cache->Overflow(slot, granule);
        }
        else
        {
            Caches.Slabs->PutBack(slot);
        }
        FinishCall(cache, size);
    }

    /// <summary>Resizes or moves a block. The result is null, with the block intact, if memory has run out.</summary>
    /// <returns>The block's usable size before; 0, with nothing changed, if the pointer is not a live block.</returns>
    public nuint Reallocate(ThreadCache* cache, void* pointer, nuint size, nuint alignment, out void* result)
    {
        nuint oldSize = TryReallocate(cache, pointer, size, alignment, out result);
        if (result == null && size <= oldSize && (nuint)pointer % alignment == 0)
            result = TryResize(pointer, size, out _) is var resized && resized != null ? resized : pointer;
        if (result == null && oldSize != 0 && Purger.TryMakeRoom(cache, Bytes.Beyond(size, oldSize)))
            return TryReallocate(cache, pointer, size, alignment, out result);
        return oldSize;
    }

    /// <summary>
    /// Resizes a block if that needs no copy, or gives null. The usable size is 0 if it is not a live block.
    /// </summary>
    [MethodImpl(NoInlining)]
    public void* TryResize(void* pointer, nuint size, out nuint usableSize)
    {
        if (IsSlot(pointer, out Granule* granule, out SlotState* state))
        {
            usableSize = *state >= SlotState.Live ? granule->SlotSize : 0;
            bool stays = usableSize != 0 && (ResizeRule.Keeps(usableSize, size)
                || (granule->Class.IsLarge && size <= Block.MaxRequest
                    && LargeBlocks.TryResize(Caches.Slabs->ShardAt(granule->Shard), granule->Run, size)));
            return stays ? pointer : null;
        }

        usableSize = Exact.TryPad(ref size) ? 0 : UsableSize(pointer);
        return size > Block.MaxRequest ? null
            : Exact.TryResize(pointer, size, out usableSize) ? pointer
            : usableSize == 0 ? Mapped.TryResize(pointer, size, out usableSize)
            : null;
    }

    /// <summary>The bytes that a live block can hold; 0 if the pointer is not one.</summary>
    /// <param name="pointer">Any address.</param>
    /// <param name="mayLock">False for a caller that must not wait. The answer is then sure only during a fork.</param>
    public nuint UsableSize(void* pointer, bool mayLock = true)
    {
        if (IsSlot(pointer, out Granule* granule, out SlotState* state))
            return *state >= SlotState.Live ? granule->SlotSize : 0;
        using var held = mayLock ? Space.Lock.Enter() : default;
        return Exact.UsableSize(pointer) is > 0 and var size ? size : Mapped.LengthOf(pointer);
    }

    /// <summary>Whether a slot or a large block starts at a pointer, whatever its state.</summary>
    public bool IsSlot(void* pointer, out Granule* granule, out SlotState* state)
    {
        state = null;
        granule = null;
        return Caches.Slabs != null && Caches.Slabs->IsSlot(pointer, out granule, out state);
    }

    /// <summary>Every slow path ends with this. It runs the purger if that is due.</summary>
    [MethodImpl(AggressiveInlining)]
    public void FinishCall(ThreadCache* cache, nuint ownBytes = 0)
    {
        if (Space.Record.IsReviewDue || Countdown.RunsOut(Purger.CountdownOf(cache)))
            Purger.RunIfDue(cache, ownBytes);
    }

    /// <summary>Serves a request of a size class. Gives null if there is no memory for another slab.</summary>
    [MethodImpl(AggressiveInlining)]
    public void* AllocateSlot(ThreadCache* cache, nuint request, nuint alignment, nuint zeroedBytes)
    {
        var sizeClass = SizeClass.Of(request);
        if (cache != null && Bin.TryPopAligned(ThreadCache.BinOf(cache, sizeClass), alignment, out Slot* slot))
            return zeroedBytes != 0 ? Libc.Memset(Slot.HandOut(slot), 0, zeroedBytes) : Slot.HandOut(slot);

        PageRange fresh = default;
        var order = new SlotOrder(sizeClass, request, alignment, zeroedBytes >= Zeroing.WorthSparing ? &fresh : null);
        var block = (byte*)(cache != null
            ? cache->Refill(ref order)
            : Caches.Slabs->Allocate(Caches.FirstShard, ref order));
        if (block != null && zeroedBytes != 0)
            Zeroing.Zero(block, zeroedBytes, fresh);
        FinishCall(cache);
        return block;
    }

    /// <summary>The short way for a large request under the fast policy. Gives null if no free run fits.</summary>
    [MethodImpl(AggressiveInlining)]
    public void* TryAllocateRun(ThreadCache* cache, nuint size)
    {
        void* block =
            LargeBlocks.Allocate(cache->Shard, size, Block.Alignment, isGrown: false, mayGrow: false, fresh: null);
        FinishCall(cache, size);
        return block;
    }

    /// <summary>Gives back the free ends of the heap. The pad is as for <see cref="AddressSpace.CutFor"/>.</summary>
    /// <returns>Whether it shrank.</returns>
    public bool Shrink(nuint? pad)
    {
        if (Caches.Slabs != null)
            Caches.Slabs->GatherRuns(work: pad.HasValue ? long.MaxValue : 0);
        using var held = Space.Lock.Enter();
        nuint oldSize = Space.Footprint.Size;

        // On the break, the end of one kind of memory may be reached only once the other kind has gone.
        bool hasShrunk = true;
        while (hasShrunk)
        {
            hasShrunk = Caches.Slabs != null && Caches.Slabs->Heap.Shrink(pad);
            hasShrunk = Exact.Blocks.Shrink(pad) || (hasShrunk && Exact.Blocks.Segments.Count != 0);
        }
        return Space.Footprint.Size != oldSize;
    }

    [MethodImpl(AggressiveInlining)]
    private void* TryAllocate(ThreadCache* cache, nuint size, nuint alignment, bool zeroed, bool isGrown) =>
        UsesSlabs && size <= SizeClass.MaxSize && !isGrown && alignment <= Run.GranuleSize
            ? TryAllocateSlot(cache, size, alignment, zeroed)
            : TryAllocateOther(cache, size, alignment, zeroed, isGrown);

    [MethodImpl(NoInlining)]
    private void* AllocateWhenShort(ThreadCache* cache, nuint size, nuint alignment, bool zeroed) =>
        Purger.TryMakeRoom(cache, size) ? TryAllocate(cache, size, alignment, zeroed, isGrown: false) : null;

    [MethodImpl(NoInlining)]
    private void* TryAllocateSlot(ThreadCache* cache, nuint size, nuint alignment, bool zeroed) =>
        cache != null || HasSlabs()
            ? AllocateSlot(cache, Bytes.RoundUp(Math.Max(size, 1), alignment), alignment, zeroed ? size : 0)
            : null;

    /// <summary>A request that may have a mapping gets one only if no free memory fits it.</summary>
    [MethodImpl(NoInlining)]
    private void* TryAllocateOther(ThreadCache* cache, nuint request, nuint alignment, bool zeroed, bool isGrown)
    {
        nuint size = request;
        bool isPossible =
            UsesSlabs ? size <= Block.MaxRequest && (cache != null || HasSlabs()) : Exact.TryPad(ref size);
        if (!isPossible || alignment > Block.MaxRequest / 2)
            return null;

        PageRange fresh = default;
        byte* block = null;
        bool mustMap = isGrown && Mapped.WantsGrown(size);
        for (bool mayMap = mustMap || Mapped.Wants(size); ; mayMap = mustMap = false)
        {
            if (!mustMap)
            {
                Shard* shard = cache != null ? cache->Shard : Caches.FirstShard;
                PageRange* place = zeroed && size >= Zeroing.WorthSparing ? &fresh : null;
                block = UsesSlabs
                    ? LargeBlocks.Allocate(shard, Math.Max(size, 1), alignment, isGrown, !mayMap, place)
                    : Exact.Allocate(size, alignment, !mayMap, place);
            }
            if (block != null && zeroed)
                Zeroing.Zero(block, request, fresh);
            if (block != null || !mayMap || (block = Mapped.Allocate(size, alignment)) != null)
                break;
        }
        FinishCall(cache, block != null ? size : 0);
        return block;
    }

    /// <summary>
    /// Under the fast policy, a block that ends up small goes to a slot, unless the rule keeps it as it is. A mapping
    /// that the kernel moves keeps no more than a page's alignment.
    /// </summary>
    private nuint TryReallocate(ThreadCache* cache, void* pointer, nuint size, nuint alignment, out void* result)
    {
        nuint oldSize;
        bool isAligned = (nuint)pointer % alignment == 0;
        if (isAligned && alignment <= Pages.Size && !(UsesSlabs && size <= LargestGrownSlot))
            result = TryResize(pointer, size, out oldSize);
        else
            result = ResizeRule.Keeps(oldSize = UsableSize(pointer), size) && isAligned ? pointer : null;
        if (result != null)
            FinishCall(cache, Bytes.Beyond(oldSize, size));
        if (result != null || oldSize == 0)
            return oldSize;

        nuint roomy = UsesSlabs ? ResizeRule.WithRoomToGrow(size, oldSize) : size;
        bool isGrown = size > oldSize && size > LargestGrownSlot;
        result = TryAllocate(cache, roomy, alignment, zeroed: false, isGrown);
        if (result == null && roomy != size)
            result = TryAllocate(cache, size, alignment, zeroed: false, isGrown);
        if (result == null)
            return oldSize;

        if (Math.Min(oldSize, size) >= Zeroing.WorthSparing && !Annotations.IsOn)
            Zeroing.Copy((byte*)pointer, (byte*)result, Math.Min(oldSize, size));
        else
            Annotations.CopyUnchecked(pointer, result, Math.Min(oldSize, size));
        return TryFree(cache, pointer) ? oldSize : 0;
    }

    /// <summary>For a thread without a cache, which may be the first to need the shards.</summary>
    [MethodImpl(NoInlining)]
    private bool HasSlabs()
    {
        using var held = Caches.Slabs == null ? Caches.Lock.Enter() : default;
        return Caches.TryOpenSlabs();
    }

    private bool TryFreeOther(ThreadCache* cache, void* pointer, bool mayReturnMemory, ThreadHeap* threadHeap)
    {
        // The nolock heaps lie inside the shared heap, and one of their headers may pass its check by chance. So they
        // are asked first.
        if (ThreadHeaps.AreInUse && ThreadHeaps.TryFree(Block.OfPayload(pointer), threadHeap, ref Exact))
            return true;
        nuint freed = Exact.TryFree(pointer, mayReturnMemory);
        if (freed == 0)
            freed = Mapped.TryFree(pointer);
        if (mayReturnMemory)
            FinishCall(cache, freed);
        return freed != 0;
    }
}
