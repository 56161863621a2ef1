using MallocShim.Core.Blocks;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;
using MallocShim.Core.Support;

namespace MallocShim.Core.Heap;

/// <summary>
/// A heap that any thread may use, in terms of requests and payloads. It adds what a <c>malloc</c> needs around the
/// blocks: a lock, and mappings for very large requests. A failure gives null.
/// </summary>
internal unsafe struct SharedHeap
{
    public BlockHeap Blocks;
    public FutexLock Lock;
    public MappedBlocks Mapped;

    /// <summary>The policy for requests that name none.</summary>
    public Policy Policy;

    /// <summary>So many free bytes are never purged. It is glibc's <c>M_TRIM_THRESHOLD</c>.</summary>
    public nuint TrimThreshold;

    /// <summary>Added to each request, to imitate a larger header.</summary>
    public nuint ExtraBytes;

    /// <summary>Set when any pool of this heap wants a review. It is a hint.</summary>
    public bool IsReviewDue;

    private bool _isAlwaysExact;

    /// <summary>
    /// Set once a course's function has allocated. Such programs measure the policy by the heap's size, so it must not
    /// shrink.
    /// </summary>
    public bool KeepsItsSize { get; private set; }

    /// <summary>The bytes of live blocks, chunks among them, and of mappings.</summary>
    public readonly nuint UsedBytes => Blocks.LiveBytes + Mapped.Total.Size;

    public readonly Growth Growth => _isAlwaysExact ? Growth.Exact : Growth.InSteps;

    /// <summary>Makes every request an exact one: no steps, no mappings of their own, and nothing returned.</summary>
    public void StayExact()
    {
        _isAlwaysExact = KeepsItsSize = true;
        Mapped.FixedThreshold = TrimThreshold = nuint.MaxValue;
    }

    /// <summary>Allocates by any policy, in the heap itself, which grows by exactly what is missing.</summary>
    public void* AllocateExactly(Policy policy, nuint request)
    {
        if (!TryPad(ref request))
            return null;

        using var held = Lock.Enter();
        KeepsItsSize = true;
        return Blocks.Allocate(policy, Block.SizeFor(request), Block.Alignment, Growth.Exact).PayloadOrNull;
    }

    /// <param name="request">The size.</param>
    /// <param name="alignment">A power of two.</param>
    /// <param name="zeroed">Whether the caller will make the block read as zero.</param>
    /// <param name="isGrown">Whether it is for a block that <c>realloc</c> has outgrown.</param>
    /// <param name="fresh">Pages that already read as zero. Only the part inside the block counts.</param>
    public void* Allocate(nuint request, nuint alignment, bool zeroed, bool isGrown, out PageRange fresh)
    {
        fresh = default;
        if (!TryPad(ref request) || alignment > Block.MaxRequest / 2)
            return null;

        using var held = Lock.Enter();
        nuint size = Block.SizeFor(request);
        bool mustMap = isGrown && Mapped.WantsGrown(request);
        bool mayMap = mustMap || Mapped.Wants(request);
        Block block = mustMap ? Block.None : Blocks.Allocate(Policy, size, alignment, mayMap ? Growth.None : Growth);
        if (!block.Exists && mayMap)
        {
            var mapped = (byte*)Map(request, alignment, zeroed);
            fresh = PageRange.Around(mapped, mapped + request);
            if (mapped != null)
                return mapped;
            block = Blocks.Allocate(Policy, size, alignment, Growth);
        }
        if (Blocks.FreshPages.Size >= HugePages.Size && !zeroed)
            Blocks.Space.AdviseReuse(block, hasSmallSlots: false);
        fresh = Pages.HasDiscardFailed ? default : Blocks.FreshPages;
        NoteChange();
        return block.PayloadOrNull;
    }

    /// <param name="pointer">The block.</param>
    /// <param name="mayReturnMemory">False for the course's functions.</param>
    /// <returns>The bytes that it took up; 0, with nothing changed, if the pointer is not a live block.</returns>
    public nuint TryFree(void* pointer, bool mayReturnMemory)
    {
        PageRange pages;
        using (Lock.Enter())
        {
            var block = Block.OfPayload(pointer);
            if (Blocks.IsLive(block))
            {
                nuint size = block.Size;
                if (mayReturnMemory)
                    Release(block);
                else
                    Blocks.Release(block);
                return size;
            }

            AddressMap.Entry* mapped = Mapped.Lengths.Find(pointer);
            if (mapped == null)
                return 0;
            pages = Mapped.Free(mapped, ref Blocks.Space.Footprint);
            IsReviewDue = true;
        }

        Pages.UnmapInPieces(pages.Start, pages.Size);
        return pages.Size;
    }

    /// <inheritdoc cref="Purging.ReleaseIdle"/>
    [MethodImpl(NoInlining)]
    public void Release(Block block, bool purge = false)
    {
        Lock.AssertHeld("the caller holds the heap's lock"u8);
        Blocks.ReleaseIdle(ref Blocks.Indexes, block, purge);
        NoteChange();
    }

    /// <summary>Asks for a review, if the free blocks have changed enough.</summary>
    public void NoteChange()
    {
        if (Blocks.Space.Idle.Account.WantsReview(0))
            IsReviewDue = true;
    }

    /// <summary>The bytes that a live block can hold; 0 if the pointer is not one.</summary>
    public nuint UsableSize(void* pointer)
    {
        using var held = Lock.Enter();
        return UsableSizeWhileLocked(pointer);
    }

    /// <summary>As <see cref="UsableSize"/>, while the caller or a fork holds the lock. It writes nothing.</summary>
    public readonly nuint UsableSizeWhileLocked(void* pointer)
    {
        var block = Block.OfPayload(pointer);
        Segment* segment = Blocks.Space.Segments.Holding(block.Address);
        if (segment != null && Blocks.IsLiveIn(segment, block))
            return block.PayloadSize;
        AddressMap.Entry* mapped = Mapped.Lengths.Find(pointer);
        return mapped != null ? mapped->Value : 0;
    }

    /// <summary>Records a mapping that was made during a fork as a live block of this heap.</summary>
    public void Adopt(byte* start, nuint length)
    {
        using var held = Lock.Enter();
        if (Mapped.Lengths.MakeRoom(ref Blocks.Space.SideMemory))
            Mapped.Add(start, length, ref Blocks.Space.Footprint);
    }

    /// <summary>Resizes a block if that needs no copy. Otherwise gives null, and leaves the block as it was.</summary>
    /// <param name="pointer">The block.</param>
    /// <param name="request">Its new size.</param>
    /// <param name="keepRoom">Whether a block that stays two thirds used keeps its size.</param>
    /// <param name="usableSize">As <see cref="UsableSize"/>, before the call.</param>
    public void* TryResize(void* pointer, nuint request, bool keepRoom, out nuint usableSize)
    {
        PageRange pages = default;
        using (Lock.Enter())
        {
            var block = Block.OfPayload(pointer);
            bool isInSegment = Blocks.IsLive(block);
            AddressMap.Entry* mapped = isInSegment ? null : Mapped.Lengths.Find(pointer);
            usableSize = isInSegment ? block.PayloadSize : mapped != null ? mapped->Value : 0;
            if (usableSize == 0 || !TryPad(ref request))
                return null;
            if (request > usableSize)
            {
                IsReviewDue |= mapped != null;
                return mapped != null ? Mapped.Grow(mapped, request, ref Blocks.Space.Footprint)
                    : TryExtend(block, Block.SizeFor(request), keepRoom) ? pointer
                    : null;
            }

            if (keepRoom && usableSize - request <= usableSize / 3)
                return pointer;
            if (mapped != null)
                pages = Mapped.Shrink(mapped, request, ref Blocks.Space.Footprint);
            else if (Blocks.Splitting.Allows(block.Size - Block.SizeFor(request)))
                Release(Blocks.Split(block, Block.SizeFor(request)));
        }

        if (!pages.IsEmpty)
            Pages.UnmapInPieces(pages.Start, pages.Size);
        return pointer;
    }

    /// <summary>
    /// Whether freeing memory could help a request that failed. One far larger than the heap would fail anyway.
    /// </summary>
    public readonly bool MightServeAfterFrees(nuint request) =>
        request / 4 <= Blocks.Space.Footprint.Size || request <= Blocks.Space.Footprint.Limit;

    /// <summary>Gives back pages inside a live block.</summary>
    /// <returns>Whether they now read as zero.</returns>
    public bool Discard(PageRange pages)
    {
        using (Lock.Enter())
            Blocks.Space.WithdrawHugePages(pages);
        return Pages.Discard(pages.Start, pages.Size);
    }

    /// <summary>Gives back all the memory of a heap that does not use the break.</summary>
    public void Dispose()
    {
        Mapped.Dispose();
        Blocks.Space.Dispose();
    }

    /// <returns>False if no block can be so large.</returns>
    private readonly bool TryPad(ref nuint request) =>
        request <= Block.MaxRequest && (request += ExtraBytes) <= Block.MaxRequest;

    /// <summary>
    /// Grows a block in place. With prefersHoles, it fails rather than grow the heap while a free block would fit.
    /// Otherwise a block at the heap's end would creep upward, and leave everything below it free.
    /// </summary>
    private bool TryExtend(Block block, nuint size, bool prefersHoles) =>
        Blocks.TryExtend(block, size, Growth.None)
        || (!(prefersHoles && Blocks.Indexes.Find(Policy, size).Exists) && Blocks.TryExtend(block, size, Growth));

    private void* Map(nuint request, nuint alignment, bool zeroed)
    {
        Lock.AssertHeld("the caller holds the heap's lock"u8);
        IsReviewDue = true;
        ref AddressSpace space = ref Blocks.Space;
        void* payload = Mapped.Allocate(request, alignment, zeroed, ref space.Footprint, ref space.SideMemory);

        // Under a limit, the free end of the heap may be what stands in the way.
        return payload == null && !KeepsItsSize && MightServeAfterFrees(request) && space.Shrink(ref Blocks.Indexes, 0)
            ? Mapped.Allocate(request, alignment, zeroed, ref space.Footprint, ref space.SideMemory)
            : payload;
    }
}
