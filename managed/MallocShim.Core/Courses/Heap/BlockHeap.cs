using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Placement;

namespace MallocShim.Core.Courses.Heap;

/// <summary>
/// The one heap algorithm: split, merge and grow. A policy only chooses the block, and a source only supplies bytes.
/// Every free block is in every index in use. The heap takes no lock, and must not move once it is open.
/// </summary>
/// <remarks>
/// Methods that take an index are compiled once for each. Pass <see cref="Indexes"/>, or one member of it when
/// that is the only one in use.
/// </remarks>
internal unsafe struct BlockHeap
{
    // Enough to pass the few sizes of hole that aligned blocks leave, and few enough to keep a call short.
    private const int AlignedTries = 8;

    public Indexes Indexes;
    public Segments Segments;
    public AddressSpace* Space;
    public nuint BlockCount;

    /// <summary>
    /// If it is set, an allocation stores pages there that read as zero. Only those in the block count.
    /// </summary>
    public PageRange* FreshPages;

    /// <summary>
    /// A free block of at least this size may have pages in the record. No block has, until tracking starts.
    /// </summary>
    public nuint TrackedSize { get; private set; }

    public readonly bool TracksPages => TrackedSize != nuint.MaxValue;

    public Seal Seal { get; private set; }

    public SplitRule Splitting { get; private set; }

    /// <summary>The bytes of live blocks, headers included.</summary>
    public nuint LiveBytes { get; private set; }

    public nuint LiveCount { get; private set; }

    /// <summary>The bytes of free blocks, headers included.</summary>
    public readonly nuint FreeBytes => Segments.BlockBytes - LiveBytes;

    public readonly nuint FreeCount => BlockCount - LiveCount;

    public nuint LargestFreeSize => Indexes.LargestSize(FreeBytes);

    /// <summary>Readies a zeroed heap. It takes no memory until the first request.</summary>
    public void Open(AddressSpace* space, SplitRule splitting, Seal seal)
    {
        Space = space;
        (Splitting, Seal, TrackedSize) = (splitting, seal, nuint.MaxValue);
    }

    public void StartTracking() => TrackedSize = Pages.Size;

    /// <summary>
    /// The fast path of an allocation: takes a free block of exactly this size, if there is one. If the heap tracks
    /// pages, the size must be at most <see cref="Block.SmallestPage"/>.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public Block TryAllocateExact<TPlacement>(ref TPlacement placement, nuint size)
        where TPlacement : struct, IPlacement
    {
        Block block = placement.TakeExact(size);
        Invariant.Holds(!block.Exists || size <= TrackedSize, "no block with a free page is taken this way"u8);
        if (block.Exists)
            TakeWhole(block, size);
        return block;
    }

    /// <summary>The fast path of a free, for a small live block that has no free neighbour.</summary>
    [MethodImpl(AggressiveInlining)]
    public bool TryReleaseAlone<TPlacement>(ref TPlacement placement, Block block)
        where TPlacement : struct, IPlacement
    {
        nuint size = block.Size;
        Block next = block.At(size);
        if (block.FollowsFree || next.IsFree || !placement.IsSmall(size))
            return false;

        LiveBytes -= size;
        LiveCount--;
        next.NotePreviousFree();
        block.MarkFree(size);
        placement.AddSmall(block, size);
        return true;
    }

    /// <summary>Serves a request from the free blocks alone.</summary>
    public Block TryAllocate<TPlacement>(ref TPlacement placement, nuint size)
        where TPlacement : struct, IPlacement
    {
        Block block = placement.Find(size);
        return block.Exists ? Take(ref placement, block, size) : block;
    }

    /// <summary>Serves a request by any policy, and grows if nothing fits. Gives none if memory has run out.</summary>
    public Block Allocate(Policy policy, nuint size, nuint alignment, Growth growth)
    {
        if (!Indexes.CanServe(policy) && !IndexBuilder.Build(ref this, policy))
            return Block.None;
        if (alignment > Block.Alignment)
            return AllocateAligned(policy, size, alignment, growth);

        Block block = FindOrGrow(policy, size, growth);
        if (size >= HugePages.Size && block.Exists && TracksPages && growth != Growth.Exact && !Splitting.HandsOutTail)
        {
            var pages = PageRange.Around(block.Address, block.At(size).Address);
            Space->Record.HugePages.Enter(Space->Record.RegionOf(pages.Start), pages, size);
        }
        return block.Exists ? Take(ref Indexes, block, size) : block;
    }

    /// <summary>
    /// Adds another buffer to a heap that lives in buffers. All of it becomes one free block. Its bounds must be
    /// aligned.
    /// </summary>
    public bool AddBuffer(byte* start, nuint size)
    {
        Space->Range = new Reservation(start, start + size);
        return this.Grow(size - Block.Alignment, Growth.Exact).Exists;
    }

    /// <summary>
    /// Grows a live block into the free block after it, or into new memory at the end of its segment.
    /// </summary>
    public bool TryExtend(Block block, nuint size, Growth growth)
    {
        nuint extra = size - block.Size;
        Block next = block.Next;
        if (!next.IsFree || next.Size < extra)
        {
            Block beyond = next.IsFree ? next.CheckedFree().Next : next;
            bool isLast = beyond.IsEndMarker && Space->IsAtFrontier(beyond.Payload);
            if (!isLast || !this.Grow(Math.Max(extra, Block.MinSize), growth).Is(next))
                return false;
        }

        TakeFront(ref Indexes, next, extra);
        block.Resize(block.Size + next.Size, Seal);
        next.MarkAbsorbed();
        LiveCount--;
        BlockCount--;
        return true;
    }

    /// <summary>Cuts a live block in two live ones, and gives the second. Each must be a whole block's size.</summary>
    public Block Split(Block block, nuint firstSize)
    {
        Invariant.Holds(firstSize >= Block.MinSize && block.Size >= firstSize + Block.MinSize, "both are whole"u8);
        Block second = block.At(firstSize);
        second.MarkLive(block.Size - firstSize, Seal);
        block.Resize(firstSize, Seal);
        LiveCount++;
        BlockCount++;
        return second;
    }

    /// <summary>Frees a live block and merges it, so that no two free blocks ever touch.</summary>
    [MethodImpl(AggressiveInlining)]
    public void Release<TIndex>(ref TIndex index, Block block)
        where TIndex : struct, IFreeIndex
    {
        Invariant.Holds(!block.IsFree && !block.IsEndMarker, "only a live block is released"u8);
        nuint size = block.Size;
        LiveBytes -= size;
        LiveCount--;

        // Both neighbours are likely to miss the cache, so ask for one before waiting for the other.
        Block first = block.FollowsFree ? block.Previous : block;
        first.Prefetch();

        Block next = block.At(size);
        if (next.IsFree)
            size += Unlist(ref index, next, next.Size);
        else
            next.NotePreviousFree();

        bool joinsPrevious = !first.Is(block);
        if (joinsPrevious)
        {
            block.MarkAbsorbed();
            size += Unlist(ref index, first, Bytes.Between(first.Address, block.Address));
        }

        first.MarkFree(size);
        index.Add(first, size, keepsPlace: joinsPrevious);
    }

    /// <summary>
    /// The same through whichever indexes are in use, for callers whose speed does not justify an inlined copy.
    /// </summary>
    [MethodImpl(NoInlining)]
    public void Release(Block block) => Release(ref Indexes, block);

    /// <summary>For a reset: counts each segment as one free block, and voids every header.</summary>
    public void ForgetBlocks() => (LiveBytes, LiveCount, BlockCount, Seal) = (0, 0, Segments.Count, Seal.Next());

    /// <summary>
    /// Whether a block is live, judged by the recent segment alone: false may only mean that it lies in another.
    /// Reads nothing outside that segment.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public readonly bool IsLiveInRecentSegment(Block block) =>
        (nuint)block.Payload % Block.Alignment == 0
        && Segments.RecentHolds(block, out nuint room)
        && block.IsSealed(Seal)
        && block.Size - 1 < room;

    /// <summary>As <see cref="IsLive"/>, for a thread other than the heap's: it writes nothing.</summary>
    public readonly bool IsLiveIn(Segment* segment, Block block) =>
        (nuint)block.Payload % Block.Alignment == 0 && block.Address >= segment->First.Address && block.IsSealed(Seal)
        && block.Size - 1 < Bytes.Between(block.Address, segment->EndMarker.Address);

    /// <summary>Whether a block is live. Reads nothing outside the heap.</summary>
    public bool IsLive(Block block) =>
        IsLiveInRecentSegment(block)
            || (Segments.Find(block.Address) != null && IsLiveInRecentSegment(block));

    /// <summary>Makes a live block from a free one. The rest stays free, if the rule allows a split.</summary>
    private Block Take<TIndex>(ref TIndex index, Block block, nuint size)
        where TIndex : struct, IFreeIndex
    {
        if (Splitting.HandsOutTail && Splitting.Allows(block.Size - size))
            return TakeTail(block, size);
        TakeFront(ref index, block, size);
        return block;
    }

    private Block TakeTail(Block block, nuint size)
    {
        nuint spare = block.Size - size;
        if (block.CheckedFree().Size >= TrackedSize)
            TakePages(block.At(spare).Address - Link.Size, block.Next.Address);
        Indexes.Remove(block, block.Size);
        block.MarkFree(spare);
        Indexes.Add(block, spare, keepsPlace: true);
        BlockCount++;

        Block tail = block.At(spare);
        TakeWhole(tail, size);
        tail.NotePreviousFree();
        return tail;
    }

    [MethodImpl(AggressiveInlining)]
    private void TakeFront<TIndex>(ref TIndex index, Block block, nuint size)
        where TIndex : struct, IFreeIndex
    {
        Invariant.Holds(block.Size >= size, "a block is taken from a free one that fits"u8);
        Invariant.Holds(!block.FollowsFree && !block.Next.IsFree, "no two free blocks touch"u8);
        nuint available = block.CheckedFree().Size;
        bool splits = Splitting.Allows(available - size);

        // The page of the block's own tags is in use, so most small cuts need no other.
        if (available >= TrackedSize && !(splits && Pages.AreInSamePage(block.UnusedStart - 1, size)))
            TakePages(block.Address, splits ? block.At(size).UnusedStart : block.Next.Address);
        index.Remove(block, available);
        if (!splits)
        {
            TakeWhole(block, available);
            return;
        }

        MakeLive(block, size);
        BlockCount++;
        Block rest = block.At(size);
        rest.MarkFree(available - size);
        index.Add(rest, available - size, keepsPlace: true);
    }

    [MethodImpl(NoInlining)]
    private readonly void TakePages(byte* start, byte* end)
    {
        if (FreshPages != null)
            *FreshPages = PageRecord.LongestFresh(Space->Record.RegionOf(start), PageRange.Around(start, end));
        Space->Record.Take(start, end);
    }

    private void TakeWhole(Block block, nuint size)
    {
        MakeLive(block, size);
        block.At(size).NotePreviousLive();
    }

    private void MakeLive(Block block, nuint size)
    {
        Invariant.Holds(size != 0 && size % Block.Alignment == 0, "a block's size is aligned"u8);
        LiveBytes += size;
        LiveCount++;
        block.MarkLive(size, Seal);
    }

    /// <summary>Drops a free block that a neighbour is about to absorb, and gives its size.</summary>
    [MethodImpl(AggressiveInlining)]
    private nuint Unlist<TIndex>(ref TIndex index, Block block, nuint size)
        where TIndex : struct, IFreeIndex
    {
        BlockCount--;
        index.Remove(block.CheckedFree(), size);
        return size;
    }

    /// <summary>
    /// The bytes to skip in a free block for an aligned payload: none, or enough to stay a free block.
    /// </summary>
    private static nuint LeadFor(Block block, nuint alignment) =>
        (nuint)block.Payload % alignment == 0
            ? 0
            : Bytes.Between(block.Payload, Bytes.RoundUp(block.Payload + Block.MinSize, alignment));

    private Block AllocateAligned(Policy policy, nuint size, nuint alignment, Growth growth)
    {
        // The hole that an aligned block leaves is just large enough for another. So try a few close fits before asking
        // for enough to align anywhere.
        Block block = Indexes.Find(policy, size);
        for (int tries = 0; block.Exists && LeadFor(block, alignment) + size > block.Size; tries++)
            block = tries < AlignedTries ? Indexes.Find(policy, block.Size + Block.Alignment) : Block.None;
        if (!block.Exists)
            block = FindOrGrow(policy, size + alignment + Block.Alignment, growth);
        if (!block.Exists)
            return block;

        nuint lead = LeadFor(block, alignment);
        TakeFront(ref Indexes, block, lead + size);
        Block taken = lead != 0 ? Split(block, lead) : block;
        if (lead != 0)
            this.ReleaseWithPages(ref Indexes, block);
        return taken;
    }

    private Block FindOrGrow(Policy policy, nuint size, Growth growth) =>
        Indexes.Find(policy, size) is { Exists: true } block ? block : this.Grow(size, growth);
}
