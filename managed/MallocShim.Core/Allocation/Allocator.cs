using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;

namespace MallocShim.Core.Allocation;

/// <summary>
/// A heap, the slabs over it, and their purger. Each call finds out once whether its pointer is a slot or a block, and
/// passes it on. The process has one allocator, and so has each <see cref="OwnHeap"/>. It must not move once it is
/// open.
/// </summary>
/// <remarks>Each method takes the calling thread's cache, or null for a thread that has none.</remarks>
internal unsafe struct Allocator
{
    // A block that realloc has grown this far is likely to grow on, and outside a size class it can do so in place.
    private const nuint GrowsInPlace = 32 * Bytes.KiB;

    public SharedHeap Heap;
    public CacheRegistry Caches;
    public ThreadHeaps ThreadHeaps;
    public Purger Purger;

    // The size of the heap block that was freed last. A request of about that size is likely to be freed soon too, and
    // so is worth caching. Threads race for this field, which is only a hint.
    private nuint _lastFreed;

    public bool UsesSlabs { get; private set; }

    /// <summary>Readies an allocator whose heap and purger are zeroed.</summary>
    public void Open(in HeapOptions options, SourceRule source, bool allowHugePages)
    {
        var splitting = new SplitRule(options.SplitThreshold, options.Has(HeapOptions.HandOutTail));
        Heap.Blocks.Open(source, splitting, Seal.Create(Unsafe.AsPointer(ref Heap)));
        Heap.Policy = options.Placement;
        Heap.Blocks.Indexes.Slack = options.EffectiveSlack;
        Heap.Blocks.Space.Footprint.Limit = options.Limit;
        if (options.Has(HeapOptions.GrowExactly) || source == SourceRule.BufferOnly)
            Heap.StayExact();

        Heap.Mapped.MayBeHuge = allowHugePages && source != SourceRule.BufferOnly && HugePages.AreAvailable;
        Heap.Blocks.Space.HugePages.AreAllowed = Heap.Mapped.MayBeHuge;
        UsesSlabs = options.IsFast;
        Purger.Open((Allocator*)Unsafe.AsPointer(ref this));
    }

    /// <summary>
    /// The cache of the thread with this number, created on its first call. Null if there is none to be had.
    /// </summary>
    public ThreadCache* CacheFor(nuint thread) =>
        UsesSlabs ? Caches.FindOrCreate(thread, (SharedHeap*)Unsafe.AsPointer(ref Heap)) : null;

    /// <summary>Gives null if memory has run out.</summary>
    [MethodImpl(NoInlining)]
    public void* Allocate(ThreadCache* cache, nuint size, nuint alignment, bool zeroed)
    {
        void* block = size <= SizeClass.MaxSize && alignment <= Run.GranuleSize && Caches.Slabs != null
            ? AllocateSlot(cache, Bytes.RoundUp(Math.Max(size, 1), alignment), zeroed ? size : 0)
            : null;
        return block != null ? block : AllocateLarge(cache, size, alignment, zeroed, isGrown: false);
    }

    /// <param name="cache">The caller's.</param>
    /// <param name="pointer">The block.</param>
    /// <param name="mayReturnMemory">False for the course's functions, whose heap keeps its size.</param>
    /// <param name="threadHeap">The caller's, if it has one.</param>
    /// <returns>False, with nothing changed, if the pointer is not a live block.</returns>
    public bool TryFree(ThreadCache* cache, void* pointer, bool mayReturnMemory = true, ThreadHeap* threadHeap = null)
    {
        if (!IsSlot(pointer, out Granule* granule, out SlotState* state))
            return TryFreeInHeap(cache, pointer, mayReturnMemory, threadHeap);
        if (*state < SlotState.Live)
            return false;

        if (cache == null || !Bin.TryPush(ThreadCache.BinFor(cache, granule), pointer, state))
            FreeSlot(cache, new Slot(pointer, state), granule);
        else if (cache->Countdown.RunsOut())
            Purger.RunIfDue(cache);
        return true;
    }

    /// <summary>Frees a live slot that no bin had room for.</summary>
    [MethodImpl(AggressiveInlining)]
    public void FreeSlot(ThreadCache* cache, Slot slot, Granule* granule)
    {
        if (cache != null)
            cache->Overflow(slot, granule);
        else
            Caches.Slabs->PutBack(&slot, &slot + 1);
        FinishCall(cache);
    }

    /// <summary>Resizes or moves a block. The result is null, with the block intact, if memory has run out.</summary>
    /// <returns>The block's usable size before; 0, with nothing changed, if the pointer is not a live block.</returns>
    public nuint Reallocate(ThreadCache* cache, void* pointer, nuint size, nuint alignment, out void* result)
    {
        // A mapping that the kernel moves keeps no more than a page's alignment.
        nuint oldSize;
        result = null;
        if ((nuint)pointer % alignment == 0 && alignment <= Pages.Size)
            result = TryResize(pointer, size, out oldSize);
        else
            oldSize = UsableSize(pointer);
        if (result != null)
            FinishCall(cache);
        if (result != null || oldSize == 0)
            return oldSize;

        nuint roomy = UsesSlabs ? WithRoomToGrow(size, oldSize) : size;
        result = AllocateToReplace(cache, roomy, alignment, oldSize);
        if (result == null && roomy != size)
            result = AllocateToReplace(cache, size, alignment, oldSize);
        if (result == null)
        {
            result = size <= oldSize && (nuint)pointer % alignment == 0 ? pointer : null;
            return oldSize;
        }

        Checker.CopyUnchecked(pointer, result, Math.Min(oldSize, size));
        return TryFree(cache, pointer) ? oldSize : 0;
    }

    /// <summary>
    /// Resizes a block if that needs no copy, or gives null. The usable size is 0 if it is not a live block.
    /// </summary>
    [MethodImpl(NoInlining)]
    public void* TryResize(void* pointer, nuint size, out nuint usableSize)
    {
        if (!IsSlot(pointer, out Granule* granule, out SlotState* state))
            return Heap.TryResize(pointer, size, keepRoom: UsesSlabs, out usableSize);

        usableSize = *state >= SlotState.Live ? granule->SlotSize : 0;
        return usableSize != 0
            && (granule->StillFits(size)
                || (granule->Class.IsLarge && size > usableSize
                    && Caches.Slabs->ShardAt(granule->Shard)->TryExtend(granule->Slab, size)))
            ? pointer
            : null;
    }

    /// <summary>
    /// The size to move a block to. One that grows a little gets half as much again, so it is copied seldom.
    /// </summary>
    public static nuint WithRoomToGrow(nuint size, nuint oldSize) =>
        size > oldSize ? Math.Max(size, oldSize + (oldSize / 2)) : size;

    /// <summary>The bytes that a live block can hold; 0 if the pointer is not one.</summary>
    public nuint UsableSize(void* pointer) =>
        !IsSlot(pointer, out Granule* granule, out SlotState* state) ? Heap.UsableSize(pointer)
        : *state >= SlotState.Live ? granule->SlotSize
        : 0;

    /// <summary>Whether a slot starts at a pointer, whatever its state.</summary>
    public bool IsSlot(void* pointer, out Granule* granule, out SlotState* state)
    {
        state = null;
        granule = Caches.Slabs != null ? Caches.Slabs->Chunks.Map.At(pointer) : null;
        return granule != null && granule->StartsSlot(pointer, out state);
    }

    /// <summary>Every slow path ends with this. It runs the purger if that is due.</summary>
    public void FinishCall(ThreadCache* cache, nuint ownBytes = 0)
    {
        if (Heap.IsReviewDue || Countdown.RunsOut(Purger.CountdownOf(cache)))
            Purger.RunIfDue(cache, ownBytes);
    }

    /// <summary>Serves a request of a size class. Gives null if there is no memory for another slab.</summary>
    [MethodImpl(AggressiveInlining)]
    public void* AllocateSlot(ThreadCache* cache, nuint request, nuint zeroedBytes)
    {
        var sizeClass = SizeClass.Of(request);
        if (cache != null && Bin.TryPop(ThreadCache.BinOf(cache, sizeClass), out Slot* slot))
            return zeroedBytes != 0 ? Bytes.ClearBlock(Slot.HandOut(slot), zeroedBytes) : Slot.HandOut(slot);

        var block = (byte*)(cache != null
            ? cache->Refill(sizeClass, request, takesOne: zeroedBytes >= Zeroing.WorthSparing, out bool isFresh)
            : Caches.Slabs->First->Allocate(sizeClass, request, out isFresh));
        if (block != null && zeroedBytes != 0)
            Heap.Zero(block, zeroedBytes, isFresh ? PageRange.Inside(block, block + sizeClass.SlotSize) : default);
        FinishCall(cache);
        return block;
    }

    private void* AllocateToReplace(ThreadCache* cache, nuint size, nuint alignment, nuint oldSize) =>
        size > oldSize && size > GrowsInPlace
            ? AllocateLarge(cache, size, alignment, zeroed: false, isGrown: true)
            : Allocate(cache, size, alignment, zeroed: false);

    /// <summary>
    /// Allocates a block that is too large for the size classes. It usually comes from the heap, which wastes the
    /// least. It comes from the caller's shard instead if threads might queue for the heap's lock, or if a block of
    /// about its size was just freed.
    /// </summary>
    private void* AllocateLarge(ThreadCache* cache, nuint size, nuint alignment, bool zeroed, bool isGrown)
    {
        byte* block = null;
        PageRange fresh = default;
        nuint rounded = Bytes.RoundUp(size, Run.GranuleSize);
        if (cache != null && size > GrowsInPlace && size <= Shard.LargestBlock && alignment <= Run.GranuleSize
            && (block = (byte*)cache->TryReuseLarge(rounded)) == null && !Heap.Mapped.Wants(size)
            && (Caches.Count > 1 || _lastFreed + Pages.Size - size < 2 * Pages.Size))
        {
            block = (byte*)cache->Shard->Allocate(SizeClass.Large, rounded, out bool isFresh);
            fresh = isFresh ? PageRange.Inside(block, block + rounded) : default;
        }

        if (block == null)
            block = (byte*)Heap.Allocate(size, alignment, zeroed, isGrown, out fresh);
        if (block == null && Purger.TryMakeRoom(cache, size))
            block = (byte*)Heap.Allocate(size, alignment, zeroed, isGrown, out fresh);
        if (block != null && zeroed)
            Heap.Zero(block, size, fresh);
        FinishCall(cache, block != null ? size : 0);
        return block;
    }

    private bool TryFreeInHeap(ThreadCache* cache, void* pointer, bool mayReturnMemory, ThreadHeap* threadHeap)
    {
        // The nolock heaps lie inside the shared heap, and one of their headers may pass its check by chance. So they
        // are asked first.
        if (ThreadHeaps.AreInUse && ThreadHeaps.TryFree(Block.OfPayload(pointer), threadHeap, ref Heap))
            return true;
        nuint freed = _lastFreed = Heap.TryFree(pointer, mayReturnMemory);
        if (mayReturnMemory)
            FinishCall(cache, freed);
        return freed != 0;
    }
}
