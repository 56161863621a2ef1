using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Heap;
using MallocShim.Core.Courses.Placement;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Runs;

namespace MallocShim.Core.Heaps.Allocation;

/// <summary>
/// What a <c>mallocshim_heap</c> points to: an allocator that can be emptied while threads use it. It lives in a
/// mapping of its own, or at the front of the caller's buffer.
/// </summary>
/// <remarks>
/// For the whole of a call, a thread is inside its cache's gate or, if it has no cache, holds <see cref="Lock"/>. That
/// lock comes before all of the allocator's.
/// </remarks>
internal unsafe struct OwnHeap
{
    public FutexLock Lock;
    public Allocator Allocator;

    /// <summary>
    /// Whether nothing has been allocated since a reset that kept memory. It is a hint: a fast path may not clear it.
    /// </summary>
    public bool IsUnusedSinceReset;

    /// <summary>The cache whose bins the last reset marked, and a bit for each of them that had slots.</summary>
    public ThreadCache* MarkedCache;
    public fixed ulong MarkedBins[2];

    private HeapOptions _options;
    private bool _allowsHugePages;
    private bool _hasBestFitPaths;

    public readonly bool IsInBuffer => _options.Buffer != null;

    public readonly bool GrowsExactly => IsInBuffer || _options.Has(HeapOptions.GrowExactly);

    /// <summary>Whether the heap is plain best fit, with its index built.</summary>
    private readonly bool IsBestFit => _hasBestFitPaths && Allocator.Exact.Blocks.Indexes.HasOnly(Policy.BestFit);

    /// <summary>Gives null if there is no memory, or too little in the buffer.</summary>
    public static OwnHeap* Create(HeapOptions* options, bool allowHugePages)
    {
        if (options->Buffer != null && options->BufferSize < (nuint)sizeof(OwnHeap) + Block.Alignment)
            return null;
        var heap = (OwnHeap*)(options->Buffer == null
            ? Pages.Map((nuint)sizeof(OwnHeap))
            : Bytes.RoundUp(options->Buffer, Block.Alignment));
        if (heap == null)
            return null;

        Annotations.ClosePool(heap);
        Annotations.Allow(options->Buffer, options->BufferSize);
        Bytes.Clear(heap, (nuint)sizeof(OwnHeap));
        Bytes.Copy(options, &heap->_options, (nuint)sizeof(HeapOptions));
        heap->_allowsHugePages = allowHugePages;
        heap->_hasBestFitPaths = options->PolicyNumber == (uint)Policy.BestFit && !Annotations.IsOn;
        if (!heap->Open())
            return null;
        Annotations.CountHeaps(1);
        return heap;
    }

    public static void Destroy(OwnHeap* heap)
    {
        using var quiet = Annotations.SuppressReports();
        Annotations.ClosePool(heap);
        Annotations.CountHeaps(-1);
        heap->Allocator.Caches.Dispose();
        heap->Allocator.Dispose();
        if (heap->IsInBuffer)
            Annotations.Allow(heap->_options.Buffer, heap->_options.BufferSize);
        else
            Pages.Unmap(heap, (nuint)sizeof(OwnHeap));
    }

    /// <summary>Allocates if that needs no waiting and no system call. Otherwise gives null.</summary>
    [MethodImpl(AggressiveInlining)]
    public static void* TryAllocateAtOnce(OwnHeap* heap, nuint size, nuint thread)
    {
        ThreadCache* cache = heap->Allocator.Caches.Find(thread);
        if (cache == null)
            return heap->TryAllocateBestFit(size);
        if (size > SizeClass.MaxSize || !cache->Gate.TryEnter())
            return null;

        Bin* bin = ThreadCache.BinOf(cache, SizeClass.Of(size));
        void* block = Bin.TryPop(bin, out Slot* slot) ? Slot.HandOut(slot) : null;
        cache->Gate.Exit();
        return block;
    }

    /// <summary>
    /// Frees if that needs no waiting and no system call. False, with nothing changed, does not mean a bad pointer.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static bool TryFreeAtOnce(OwnHeap* heap, void* pointer, nuint thread)
    {
        ThreadCache* cache = heap->Allocator.Caches.Find(thread);
        if (cache == null)
            return heap->TryFreeBestFit(pointer);
        if (cache->Countdown.RunsOut() || !cache->Gate.TryEnter())
            return false;

        GranuleMap* map = &heap->Allocator.Caches.Slabs->Heap.Map;
        bool isFreed = GranuleMap.TryFindLive(map, pointer, out Granule* granule, out SlotState* state)
            && Bin.TryPush(ThreadCache.BinFor(cache, granule), pointer, state);
        cache->Gate.Exit();
        return isFreed;
    }

    /// <summary>Lets the thread with this number use the allocator until the result is disposed.</summary>
    [MethodImpl(NoInlining)]
    public Scope Enter(nuint thread)
    {
        Annotations.SuppressReports();
        ThreadCache* cache = Allocator.CacheFor(thread);
        return cache != null ? new Scope(cache, cache->Enter(), default) : new Scope(null, default, Lock.Enter());
    }

    /// <summary>As <see cref="Enter"/>, for a thread that is about to take all of the allocator's locks.</summary>
    public Scope EnterToInspect(nuint thread)
    {
        Annotations.SuppressReports();
        return new Scope(Allocator.Caches.Find(thread), default, Lock.Enter());
    }

    /// <summary>Drops every block and all the memory. The caller keeps every other thread out.</summary>
    public void Reopen()
    {
        Annotations.ClosePool(Unsafe.AsPointer(ref this));
        Allocator.Dispose();
        Bytes.Clear(Unsafe.AsPointer(ref Allocator.Exact), (nuint)sizeof(ExactHeap));
        Bytes.Clear(Unsafe.AsPointer(ref Allocator.Space), (nuint)sizeof(AddressSpace));
        Bytes.Clear(Unsafe.AsPointer(ref Allocator.Mapped), (nuint)sizeof(MappedBlocks));
        Bytes.Clear(Unsafe.AsPointer(ref Allocator.Purger), (nuint)sizeof(Purger));
        _ = Open();
        Allocator.Caches.ForgetSlabs();
    }

    private bool Open()
    {
        Allocator.Open(_options, IsInBuffer ? SourceRule.BufferOnly : SourceRule.MappingsOnly, _allowsHugePages);
        Annotations.OpenPool(Unsafe.AsPointer(ref this), hasOwnMemory: !IsInBuffer);
        if (!IsInBuffer)
            return true;

        ref BlockHeap blocks = ref Allocator.Exact.Blocks;
        var start = (byte*)((OwnHeap*)Unsafe.AsPointer(ref this) + 1);
        byte* end = _options.Buffer + Math.Min(_options.BufferSize, Block.MaxRequest);
        if (!IndexBuilder.BuildInside(start, end, ref blocks, _options.Placement))
            return false;
        Annotations.Forbid(blocks.Space->Range.Frontier, Bytes.Between(blocks.Space->Range.Frontier, end));
        return true;
    }

    // Every user of a heap without slabs holds the outer lock, so these two need not take the heap's.
    [MethodImpl(NoInlining)]
    private void* TryAllocateBestFit(nuint request)
    {
        if (request >= Block.ShortcutLimit || !Lock.TryEnter(out FutexLock.Scope held))
            return null;

        ref BlockHeap blocks = ref Allocator.Exact.Blocks;
        Block block = IsBestFit ? blocks.TryAllocate(ref blocks.Indexes.BestFit, Block.SizeFor(request)) : Block.None;
        IsUnusedSinceReset = false;
        held.Dispose();
        return block.PayloadOrNull;
    }

    private bool TryFreeBestFit(void* pointer)
    {
        if (!Lock.TryEnter(out FutexLock.Scope held))
            return false;

        ref BlockHeap blocks = ref Allocator.Exact.Blocks;
        var block = Block.OfPayload(pointer);
        bool isQuick = IsBestFit && !Countdown.RunsOut(Allocator.Purger.CountdownOf(null))
            && blocks.IsLiveInRecentSegment(block) && block.MergedSize < Block.ShortcutLimit;
        if (isQuick)
            blocks.ReleaseWithPages(ref blocks.Indexes.BestFit, block);
        held.Dispose();
        return isQuick;
    }

    public readonly ref struct Scope(ThreadCache* cache, Gate.Scope inside, FutexLock.Scope held)
    {
        private readonly Gate.Scope _inside = inside;
        private readonly FutexLock.Scope _held = held;

        public ThreadCache* Cache { get; } = cache;

        public void Dispose()
        {
            _inside.Dispose();
            _held.Dispose();
            default(Annotations.Quiet).Dispose();
        }
    }
}
