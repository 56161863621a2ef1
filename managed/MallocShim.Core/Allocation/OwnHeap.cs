using System.Diagnostics.CodeAnalysis;
using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;

namespace MallocShim.Core.Allocation;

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
    private readonly bool IsBestFit => _hasBestFitPaths && Allocator.Heap.Blocks.Indexes.HasOnly(Policy.BestFit);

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

        Checker.ClosePool(heap);
        Checker.Allow(options->Buffer, options->BufferSize);
        Bytes.Clear(heap, (nuint)sizeof(OwnHeap));
        Bytes.Copy(options, &heap->_options, (nuint)sizeof(HeapOptions));
        heap->_allowsHugePages = allowHugePages;
        heap->_hasBestFitPaths = options->PolicyNumber == (uint)Policy.BestFit && !Checker.IsOn;
        if (!heap->Open())
            return null;
        Checker.CountHeaps(1);
        return heap;
    }

    public static void Destroy(OwnHeap* heap)
    {
        using var quiet = Checker.SuppressReports();
        Checker.ClosePool(heap);
        Checker.CountHeaps(-1);
        heap->Allocator.Caches.Dispose();
        heap->Allocator.Heap.Dispose();
        if (heap->IsInBuffer)
            Checker.Allow(heap->_options.Buffer, heap->_options.BufferSize);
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

        SlabMap* map = &heap->Allocator.Caches.Slabs->Chunks.Map;
        bool isFreed = SlabMap.TryFindLive(map, pointer, out Granule* granule, out SlotState* state)
            && Bin.TryPush(ThreadCache.BinFor(cache, granule), pointer, state);
        cache->Gate.Exit();
        return isFreed;
    }

    /// <summary>Lets the thread with this number use the allocator until the result is disposed.</summary>
    [UnscopedRef, MethodImpl(NoInlining)]
    public Scope Enter(nuint thread)
    {
        Checker.SuppressReports();
        ThreadCache* cache = Allocator.CacheFor(thread);
        return cache != null ? new Scope(cache, cache->Enter(), default) : new Scope(null, default, Lock.Enter());
    }

    /// <summary>As <see cref="Enter"/>, for a thread that is about to take all of the allocator's locks.</summary>
    [UnscopedRef]
    public Scope EnterToInspect(nuint thread)
    {
        Checker.SuppressReports();
        return new Scope(Allocator.Caches.Find(thread), default, Lock.Enter());
    }

    /// <summary>Drops every block and all the memory. The caller keeps every other thread out.</summary>
    public void Reopen()
    {
        Checker.ClosePool(Unsafe.AsPointer(ref this));
        Allocator.Heap.Dispose();
        Bytes.Clear(Unsafe.AsPointer(ref Allocator.Heap), (nuint)sizeof(SharedHeap));
        Bytes.Clear(Unsafe.AsPointer(ref Allocator.Purger), (nuint)sizeof(Purger));
        _ = Open();
        Allocator.Caches.ForgetSlabs((SharedHeap*)Unsafe.AsPointer(ref Allocator.Heap));
    }

    private bool Open()
    {
        Allocator.Open(_options, IsInBuffer ? SourceRule.BufferOnly : SourceRule.MappingsOnly, _allowsHugePages);
        Checker.OpenPool(Unsafe.AsPointer(ref this), hasOwnMemory: !IsInBuffer);
        if (!IsInBuffer)
            return true;

        ref BlockHeap blocks = ref Allocator.Heap.Blocks;
        var start = (byte*)((OwnHeap*)Unsafe.AsPointer(ref this) + 1);
        byte* end = _options.Buffer + Math.Min(_options.BufferSize, Block.MaxRequest);
        if (!IndexBuilder.BuildInside(start, end, ref blocks.Indexes, _options.Placement, ref blocks.Space))
            return false;
        Checker.Forbid(blocks.Space.Range.Frontier, Bytes.Between(blocks.Space.Range.Frontier, end));
        return true;
    }

    // Every user of a heap without slabs holds the outer lock, so these two need not take the heap's.
    [MethodImpl(NoInlining)]
    private void* TryAllocateBestFit(nuint request)
    {
        if (request >= Block.LargeSize || !Lock.TryEnter(out FutexLock.Scope held))
            return null;

        ref BlockHeap blocks = ref Allocator.Heap.Blocks;
        Block block = IsBestFit ? blocks.TryAllocate(ref blocks.Indexes.BestFit, Block.SizeFor(request)) : Block.None;
        IsUnusedSinceReset = false;
        held.Dispose();
        return block.PayloadOrNull;
    }

    private bool TryFreeBestFit(void* pointer)
    {
        if (!Lock.TryEnter(out FutexLock.Scope held))
            return false;

        ref BlockHeap blocks = ref Allocator.Heap.Blocks;
        var block = Block.OfPayload(pointer);
        bool isQuick = IsBestFit && !Countdown.RunsOut(Allocator.Purger.CountdownOf(null))
            && blocks.IsLiveInRecentSegment(block) && block.MergedSize < Block.LargeSize;
        if (isQuick)
            blocks.ReleaseIdle(ref blocks.Indexes.BestFit, block);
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
            default(Checker.Quiet).Dispose();
        }
    }
}
