using MallocShim.Core.Blocks;
using MallocShim.Core.Exports;
using MallocShim.Core.Heap;
using MallocShim.Core.Inspection;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Process;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;
using MallocShim.Core.Watching;

namespace MallocShim.Core.Allocation;

/// <summary>
/// A heap and the slabs over it, with the general way through each call: to the slabs if they apply, else to the heap.
/// The process has one, and so has each <see cref="OwnHeap"/>. It must not move once it is open.
/// </summary>
internal unsafe struct Allocator
{
    // A block that realloc has grown this far is likely to grow on, and in the heap it can do so in place.
    private const nuint GrowsInTheHeap = 32 * Bytes.KiB;

    public SharedHeap Heap;
    public SlabPool Slabs;

    private bool _isPrivate;

    public bool UsesSlabs { get; private set; }

    /// <summary>The cache that the calling thread uses here, if any.</summary>
    public readonly ThreadCache* Cache => _isPrivate ? Slabs.OnlyCache : CurrentThread.Cache;

    /// <summary>Readies a zeroed allocator. A private one has a single cache, so its users must take turns.</summary>
    public void Open(in HeapOptions options, SourceRule source, bool isPrivate)
    {
        var heap = (SharedHeap*)Unsafe.AsPointer(ref Heap);
        heap->Blocks.Open(
            source, new SplitRule(options.SplitThreshold, options.Has(HeapOptions.HandOutTail)), Seal.Create(heap));
        heap->Policy = options.Placement;
        heap->Blocks.Indexes.Slack = options.EffectiveSlack;
        heap->Blocks.Space.Limit = options.Limit;
        if (options.Has(HeapOptions.GrowExactly) || source == SourceRule.BufferOnly)
            heap->StayExact();

        // The last huge page is half unused on average. The fast policy trades more memory for time than the exact
        // ones.
        if (!ProcessHeap.Options.HugePagesOff && source != SourceRule.BufferOnly)
            heap->Blocks.Space.HugePages.Allow((options.IsFast ? 4u : 16u) * Bytes.MiB);

        Slabs.Open(heap);
        _isPrivate = isPrivate;
        UsesSlabs = options.IsFast;
    }

    [MethodImpl(NoInlining)]
    public void* Allocate(Call call, nuint size, nuint alignment)
    {
        void* block = UsesSlabs && size <= SizeClass.MaxSize && alignment <= Granule.Size
            ? AllocateSlot(SizeClass.Of(size, alignment))
            : null;
        if (block == null)
            return AllocateInHeap(call, size, alignment);

        if (call == Call.Calloc)
            Bytes.Clear(block, size);
        return block;
    }

    /// <returns>False, with nothing changed, if the pointer is not a live block.</returns>
    [MethodImpl(NoInlining)]
    public bool TryFree(void* pointer, bool mayReturnMemory = true)
    {
        Granule* granule = SlabAt(pointer);
        if (granule == null)
            return Heap.TryFree(pointer, mayReturnMemory) || (!_isPrivate && ThreadFunctions.TryFree(pointer));
        if (!IsLive((Slot*)pointer, granule))
            return false;
        if (_isPrivate)
            ((Slot*)pointer)->Stamp();

        using CurrentThread.Lease lease = Borrow();
        if (lease.Cache != null)
            return lease.Cache->TryFree((Slot*)pointer, granule);
        ThreadCache.SendAlone((Slot*)pointer, granule);
        return true;
    }

    /// <summary>Says why a pointer is not a live block.</summary>
    public Text Explain(void* pointer)
    {
        using var held = Heap.Lock.Enter();
        Granule* granule = SlabAt(pointer);
        if (granule != null)
            return Misuse.Explain(granule, pointer);
        Segment* segment = null;
        ThreadHeap* inner = _isPrivate ? null : ThreadFunctions.Heaps.Holding(pointer, out segment);
        if (inner == null)
            return Misuse.Explain(ref Heap, pointer);
        return inner->IsLive(segment, Block.OfPayload(pointer))
            ? "foreign pointer: it is from ts_malloc_nolock, whose blocks cannot be resized"u8
            : Misuse.Explain(ref inner->Blocks, pointer);
    }

    /// <summary>Resizes or moves a block. The result is null, with the block intact, if memory has run out.</summary>
    /// <returns>False, with nothing changed, if the pointer is not a live block.</returns>
    public bool TryReallocate(void* pointer, nuint size, out void* result)
    {
        result = TryResize(pointer, size, out nuint oldSize);
        if (result != null || oldSize == 0)
            return oldSize != 0;

        nuint roomy = UsesSlabs ? WithRoomToGrow(size, oldSize) : size;
        result = AllocateToReplace(roomy, oldSize);
        if (result == null && roomy != size)
            result = AllocateToReplace(size, oldSize);
        if (result == null)
        {
            result = size <= oldSize ? pointer : null;
            return true;
        }

        Bytes.Copy(pointer, result, Math.Min(oldSize, size));
        return TryFree(pointer);
    }

    /// <summary>
    /// Resizes a block if that needs no copy, or gives null. The usable size is 0 if it is not a live block.
    /// </summary>
    [MethodImpl(NoInlining)]
    public void* TryResize(void* pointer, nuint size, out nuint usableSize)
    {
        Granule* granule = SlabAt(pointer);
        if (granule == null)
            return Heap.TryResize(pointer, size, keepRoom: UsesSlabs, out usableSize);

        bool isLive = IsLive((Slot*)pointer, granule);
        usableSize = isLive ? granule->Class.BlockSize : 0;
        return isLive && granule->Class.Suits(size) ? pointer : null;
    }

    /// <summary>
    /// The size to move a block to. One that grows a little gets half as much again, so it is copied seldom.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static nuint WithRoomToGrow(nuint size, nuint oldSize) =>
        size > oldSize ? Math.Max(size, oldSize + (oldSize / 2)) : size;

    /// <summary>The bytes that a live block can hold; 0 if the pointer is not one.</summary>
    public nuint UsableSize(void* pointer)
    {
        Granule* granule = SlabAt(pointer);
        return granule == null
            ? Heap.UsableSize(pointer)
            : IsLive((Slot*)pointer, granule) ? granule->Class.BlockSize : 0;
    }

    /// <inheritdoc cref="SharedHeap.Trim"/>
    public bool Trim(nuint pad)
    {
        Slabs.Tidy(Cache);
        return Heap.Trim(pad);
    }

    /// <summary>The granule of the slab that a pointer lies in, if that slab is one of ours.</summary>
    private readonly Granule* SlabAt(void* pointer)
    {
        Granule* granule = SlabMap.SlabAt(pointer);
        return granule != null && (_isPrivate ? granule->Owner == Slabs.OnlyCache : !granule->IsPrivate)
            ? granule
            : null;
    }

    private readonly bool IsLive(Slot* slot, Granule* granule) =>
        granule->StartsSlot(slot) && !(_isPrivate && slot->IsStamped) && Cache is var cache
        && (cache == null || !cache->WasJustFreed(slot, granule));

    private CurrentThread.Lease Borrow()
    {
        if (!_isPrivate)
            return CurrentThread.Borrow();
        if (Slabs.OnlyCache == null)
            Slabs.OpenOnlyCache();
        return new CurrentThread.Lease(Slabs.OnlyCache, borrower: null);
    }

    private void* AllocateToReplace(nuint size, nuint oldSize) =>
        size > oldSize && size > GrowsInTheHeap
            ? AllocateInHeap(Call.Malloc, size, Block.Alignment)
            : Allocate(Call.Malloc, size, Block.Alignment);

    private void* AllocateSlot(SizeClass sizeClass)
    {
        using CurrentThread.Lease lease = Borrow();
        Slot* slot = lease.Cache != null ? (Slot*)lease.Cache->Allocate(sizeClass) : null;
        if (slot != null && _isPrivate)
            slot->Unstamp();
        return slot;
    }

    [MethodImpl(NoInlining)]
    private void* AllocateInHeap(Call call, nuint size, nuint alignment)
    {
        if (UsesSlabs)
            Slabs.TidyIfDue(Cache);
        void* block = Heap.Allocate(size, alignment, zeroed: call == Call.Calloc);
        if (block != null || !UsesSlabs)
            return block;

        Slabs.Tidy(Cache);
        return Heap.Allocate(size, alignment, zeroed: call == Call.Calloc);
    }
}
