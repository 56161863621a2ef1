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
    // A review can free more than it has counted, by emptying caches and shards. The next one purges that.
    private const int ReviewsAfterReset = 4;

    // An idle heap gets no call in which to purge, so a reset keeps nothing of a heap larger than this.
    private const nuint LargestKept = 32 * Bytes.MiB;

    public FutexLock Lock;
    public Allocator Allocator;

    private HeapOptions _options;
    private bool _allowsHugePages;
    private bool _hasBestFitPaths;

    // Whether nothing has been allocated since a reset that kept memory. It is a hint: a fast path may not clear it.
    private bool _isUnusedSinceReset;

    public readonly bool IsInBuffer => _options.Buffer != null;

    private readonly bool GrowsExactly => IsInBuffer || _options.Has(HeapOptions.GrowExactly);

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
        if (cache == null)
            return new Scope(null, default, Lock.Enter());

        // A claim that outlasts the claimants' lock is one that a reset has left.
        while (!cache->Gate.TryEnter())
        {
            using var claimant = Allocator.Caches.Lock.Enter();
            cache->Gate.Unclaim();
        }
        return new Scope(cache, new Gate.Scope(&cache->Gate), default);
    }

    /// <summary>As <see cref="Enter"/>, for a thread that is about to take all of the allocator's locks.</summary>
    [UnscopedRef]
    public Scope EnterToInspect(nuint thread)
    {
        Checker.SuppressReports();
        return new Scope(Allocator.Caches.Find(thread), default, Lock.Enter());
    }

    /// <summary>
    /// Frees every block. The memory stays for the next blocks, as far as the purger's rule allows, until
    /// <see cref="FinishReset"/>. It waits for calls that are under way, and not for idle threads.
    /// </summary>
    public void Reset(nuint thread)
    {
        // The size of an exactly grown heap is a result that must start from zero, and a checker must see the pool end.
        if (GrowsExactly || Checker.IsOn || Allocator.Heap.Blocks.Space.Footprint.Size > LargestKept)
        {
            Release(thread);
            return;
        }

        ThreadCache* cache = Allocator.Caches.Find(thread);
        using (Lock.Enter())
        {
            Allocator.FreeAll(cache);
            _isUnusedSinceReset = true;
            if (!Allocator.Heap.IsReviewDue && !Countdown.RunsOut(Allocator.Purger.CountdownOf(cache)))
                return;
        }
        PurgeAfterReset(cache != null ? thread : 0);
    }

    /// <summary>The slow path of an allocation calls this. A reset sends the next allocation that way.</summary>
    public void NoteUse()
    {
        if (_isUnusedSinceReset)
            _isUnusedSinceReset = false;
    }

    /// <summary>
    /// Gives back the memory that a reset kept, unless the heap has been used since. A reset promises a heap that is as
    /// new, so call this before showing the heap's size or blocks to the program.
    /// </summary>
    public void FinishReset(nuint thread)
    {
        if (_isUnusedSinceReset)
            Release(thread, onlyIfEmpty: true);
    }

    /// <inheritdoc cref="Purger.Trim"/>
    public bool Trim(nuint thread)
    {
        using Scope look = EnterToInspect(thread);
        return !GrowsExactly && Allocator.Purger.Trim(look.Cache, pad: 0);
    }

    /// <summary>As <see cref="Reset"/>, but gives all the memory back. It reads no block.</summary>
    [MethodImpl(NoInlining)]
    public void Release(nuint thread, bool onlyIfEmpty = false)
    {
        ref CacheRegistry caches = ref Allocator.Caches;
        using var quiet = Checker.SuppressReports();
        using var held = Lock.Enter();
        using var claimant = caches.Lock.Enter();
        caches.ClaimAll(caches.Find(thread));

        _isUnusedSinceReset = false;
        if (!onlyIfEmpty || !HasLiveBlocks())
        {
            Checker.ClosePool(Unsafe.AsPointer(ref this));
            Allocator.Heap.Dispose();
            Bytes.Clear(Unsafe.AsPointer(ref Allocator.Heap), (nuint)sizeof(SharedHeap));
            _ = Open();
            caches.ForgetSlabs((SharedHeap*)Unsafe.AsPointer(ref Allocator.Heap));
        }
        caches.UnclaimAll();
    }

    /// <summary>The heap may get no further call, so this one does all that is due.</summary>
    [MethodImpl(NoInlining)]
    private void PurgeAfterReset(nuint thread)
    {
        using Scope call = Enter(thread);
        for (int review = 0; review == 0 || (review < ReviewsAfterReset && Allocator.Heap.IsReviewDue); review++)
            Allocator.Purger.RunIfDue(call.Cache, Allocator.Heap.Blocks.Space.Footprint.Size);
    }

    /// <summary>The caller keeps every other thread out.</summary>
    private bool HasLiveBlocks()
    {
        nuint live = Allocator.Heap.Blocks.LiveCount + Allocator.Heap.Mapped.Lengths.Count;
        ref CacheRegistry caches = ref Allocator.Caches;
        for (Shard* shard = caches.FirstShard; shard != null; shard = caches.Slabs->After(shard))
            live += shard->Counts.TakenSlots - shard->Runs.ChunkCount;
        for (ThreadCache** cache = caches.First; cache < caches.End; cache++)
        {
            for (Bin* bin = (*cache)->FirstBin; bin <= (*cache)->RemoteFrees; bin++)
                live -= (nuint)bin->Count;
        }
        return live != 0;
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
        _isUnusedSinceReset = false;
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
