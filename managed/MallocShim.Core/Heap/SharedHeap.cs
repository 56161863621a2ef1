using System.Diagnostics;
using MallocShim.Core.Blocks;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;
using MallocShim.Core.Support;

namespace MallocShim.Core.Heap;

/// <summary>
/// A heap that any thread may use, in terms of requests and payloads. It adds what a <c>malloc</c> needs around the
/// blocks: a lock, mappings for very large requests, and the return of free memory. A failure gives null.
/// </summary>
internal unsafe struct SharedHeap
{
    // From this size, a recycled block is worth a look before zeros are written all over it.
    private const nuint WorthSampling = Bytes.MiB;

    public BlockHeap Blocks;
    public FutexLock Lock;
    public MappedBlocks Mapped;

    /// <summary>The policy for requests that name none.</summary>
    public Policy Policy;

    /// <summary>The free bytes that the program has said may always stay.</summary>
    public nuint Tolerance;

    /// <summary>Added to each request, to imitate a larger header.</summary>
    public nuint ExtraBytes;

    private ReturnRule _returns;
    private bool _isReturnDue;

    // Set by exact requests: those who make them read the heap's size as the policy's result.
    private bool _keepsItsSize;
    private bool _isAlwaysExact;

    public readonly Growth Growth => _isAlwaysExact ? Growth.Exact : Growth.InSteps;

    /// <summary>What <see cref="ReturnRule"/> sees: all but the large free blocks.</summary>
    private readonly nuint Level => Blocks.Space.Segments.Size - Blocks.Indexes.LargeBytes;

    [Conditional(Invariant.Checked)]
    public readonly void AssertLocked() => Lock.AssertHeld("the caller holds the heap's lock"u8);

    /// <summary>Makes every request an exact one: no steps, no mappings of their own, and nothing returned.</summary>
    public void StayExact()
    {
        _isAlwaysExact = _keepsItsSize = true;
        Tolerance = nuint.MaxValue;
        Mapped.FixThreshold(nuint.MaxValue);
    }

    /// <summary>Allocates by any policy, in the heap itself, which grows by exactly what is missing.</summary>
    public void* AllocateExactly(Policy policy, nuint request)
    {
        if (!TryPad(ref request))
            return null;

        using var held = Lock.Enter();
        _keepsItsSize = true;
        return Blocks.Allocate(policy, Block.SizeFor(request), Block.Alignment, Growth.Exact).PayloadOrNull;
    }

    public void* Allocate(nuint request, nuint alignment, bool zeroed)
    {
        if (!TryPad(ref request) || alignment > Block.MaxRequest / 2)
            return null;

        Block block;
        bool isFresh;
        using (Lock.Enter())
        {
            nuint size = Block.SizeFor(request);
            bool mayMap = Mapped.Wants(request);
            block = Blocks.Allocate(Policy, size, alignment, mayMap ? Growth.None : Growth);
            if (!block.Exists && mayMap)
            {
                void* mapped = Map(request, alignment, zeroed);
                if (mapped != null)
                    return mapped;
                block = Blocks.Allocate(Policy, size, alignment, Growth);
            }
            isFresh = _returns.Note(Level);
        }

        if (zeroed && block.Exists)
            Zero(block.Payload, request, isFresh);
        return block.PayloadOrNull;
    }

    /// <summary>For the holder of the lock: a block to cut into slabs, or none.</summary>
    public Block AllocateForSlabs(nuint size, bool hasSmallSlots)
    {
        AssertLocked();
        nuint oldSize = Blocks.Space.Segments.Size;
        Block block = Blocks.Allocate(
            Policy, size, Block.Alignment, hasSmallSlots && !_isAlwaysExact ? Growth.InStepsForSmallSlots : Growth);

        // Memory that was given back lost its huge pages. They are asked for ahead, before a header touches them.
        if (block.Exists && _returns.Note(Level) && hasSmallSlots && Blocks.Space.HugePages.AreInUse
            && Blocks.Space.Segments.Size == oldSize && block.Next.IsFree)
        {
            Blocks.Space.HugePages.Advise(
                block.Address, Bytes.Min(block.Next.Address + (2 * HugePages.Size), block.Next.Next.Payload),
                ref Blocks.Space.SideMemory);
        }
        return block;
    }

    /// <summary>Makes part of a segment read as zero, and leaves its pages alone if the program is likely to.</summary>
    public void Zero(byte* start, nuint length, bool isFresh)
    {
        if (Blocks.Space.Rule == SourceRule.BufferOnly
            || (!isFresh && (length < WorthSampling || Density.LooksWritten(start, length))))
        {
            Bytes.Clear(start, length);
            return;
        }

        if (!isFresh)
            WithdrawHugePages(start, start + length);
        Pages.Zero(start, length);
    }

    /// <returns>False, with nothing changed, if the pointer is not a live block.</returns>
    public bool TryFree(void* pointer, bool mayReturnMemory)
    {
        AddressMap.Entry pages = default;
        using (Lock.Enter())
        {
            var block = Block.OfPayload(pointer);
            if (!Blocks.IsLive(block))
            {
                AddressMap.Entry* mapped = Mapped.Lengths.Find(pointer);
                if (mapped == null)
                    return false;
                pages = Mapped.Free(mapped, ref Blocks.Space.Footprint);
            }
            else if (mayReturnMemory)
            {
                Release(block);
            }
            else
            {
                Blocks.Release(block);
            }
        }

        Finish(pages);
        return true;
    }

    /// <summary>
    /// Frees a live block for a caller that holds the lock or is alone. <see cref="ReturnIfDue"/> must follow.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public void Release<TIndex>(ref TIndex index, Block block)
        where TIndex : struct, IFreeIndex
    {
        AssertLocked();
        nuint largeBefore = index.LargeBytes;
        if (Blocks.Release(ref index, block) < Block.LargeSize)
            return;

        nuint size = Blocks.Space.Segments.Size;
        _returns.Note(size - largeBefore);
        _isReturnDue |= _returns.IsDue(size - index.LargeBytes, index.LargeBytes, Tolerance);
    }

    /// <inheritdoc cref="BlockHeap.Release(Block)"/>
    [MethodImpl(NoInlining)]
    public void Release(Block block) => Release(ref Blocks.Indexes, block);

    /// <summary>The bytes that a live block can hold; 0 if the pointer is not one.</summary>
    public nuint UsableSize(void* pointer)
    {
        using var held = Lock.Enter();
        if (Blocks.IsLive(Block.OfPayload(pointer)))
            return Block.OfPayload(pointer).PayloadSize;
        AddressMap.Entry* mapped = Mapped.Lengths.Find(pointer);
        return mapped != null ? mapped->Size : 0;
    }

    /// <summary>As <see cref="UsableSize"/>, while a fork holds the lock. It writes nothing.</summary>
    public readonly nuint UsableSizeWhileFrozen(void* pointer)
    {
        var block = Block.OfPayload(pointer);
        Segment* segment = Blocks.Space.Segments.Holding(block.Address);
        if (segment != null && Blocks.IsLiveIn(segment, block))
            return block.PayloadSize;
        AddressMap.Entry* mapped = Mapped.Lengths.Find(pointer);
        return mapped != null ? mapped->Size : 0;
    }

    /// <summary>Makes a live block of a mapping that was made elsewhere.</summary>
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
        AddressMap.Entry pages = default;
        using (Lock.Enter())
        {
            var block = Block.OfPayload(pointer);
            bool isInSegment = Blocks.IsLive(block);
            AddressMap.Entry* mapped = isInSegment ? null : Mapped.Lengths.Find(pointer);
            usableSize = isInSegment ? block.PayloadSize : mapped != null ? mapped->Size : 0;
            if (usableSize == 0 || !TryPad(ref request))
                return null;
            if (request > usableSize)
            {
                return mapped != null ? Mapped.Grow(mapped, request, ref Blocks.Space.Footprint)
                    : TryExtend(block, Block.SizeFor(request), keepRoom) ? pointer
                    : null;
            }

            if (keepRoom && IsWellUsed(request, usableSize))
                return pointer;
            if (mapped != null)
                pages = Mapped.Shrink(mapped, request, ref Blocks.Space.Footprint);
            else if (Blocks.Splitting.Allows(block.Size - Block.SizeFor(request)))
                Release(Blocks.Split(block, Block.SizeFor(request)));
        }

        Finish(pages);
        return pointer;
    }

    /// <summary>Whether a request fits a block, and fills two thirds of it.</summary>
    public static bool IsWellUsed(nuint request, nuint usableSize) => usableSize - request <= usableSize / 3;

    /// <summary>
    /// Whether a request that failed is within reach: one far larger than the heap would fail however much were free.
    /// </summary>
    public readonly bool MightServeAfterFrees(nuint request) => request / 4 <= Blocks.Space.Footprint.Size;

    /// <summary>Returns memory if a free has made that due. Call it with no lock held.</summary>
    [MethodImpl(AggressiveInlining)]
    public void ReturnIfDue()
    {
        if (_isReturnDue)
            ReturnLargeBlocks();
    }

    /// <inheritdoc cref="ReturnRule.EndPeriod"/>
    public void EndPeriod()
    {
        using (Lock.Enter())
            _isReturnDue |= _returns.EndPeriod(Level, Tolerance);
        ReturnIfDue();

        using var held = Lock.Enter();
        if (ReturnRule.ExceedsShare(Blocks.FreeBytes, Blocks.LiveBytes, Tolerance))
            Trimmer.TrimStaleBlocks(ref Blocks);
    }

    /// <inheritdoc cref="Trimmer.TrimAll"/>
    public bool Trim(nuint pad)
    {
        if (pad == 0)
            ReturnGiantsInPieces();
        using var held = Lock.Enter();
        _returns.NoteReturn(Level);
        return Trimmer.TrimAll(ref Blocks, pad);
    }

    /// <summary>Gives back whole pages inside a live block.</summary>
    public bool Discard(byte* start, byte* end)
    {
        WithdrawHugePages(start, end);
        return Pages.Discard(start, Bytes.Between(start, end));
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

    /// <summary>A heap that grew for each block at its end would creep upward, and leave all below it free.</summary>
    private bool TryExtend(Block block, nuint size, bool prefersHoles) =>
        Blocks.TryExtend(block, size, Growth.None)
        || (!(prefersHoles && Blocks.Indexes.Find(Policy, size).Exists) && Blocks.TryExtend(block, size, Growth));

    private void* Map(nuint request, nuint alignment, bool zeroed)
    {
        AssertLocked();
        ref AddressSpace space = ref Blocks.Space;
        void* payload = Mapped.Allocate(request, alignment, zeroed, ref space.Footprint, ref space.SideMemory);

        // Under a limit, the free end of the heap may be what stands in the way.
        return payload == null && !_keepsItsSize && MightServeAfterFrees(request)
            && space.Shrink(0, Pages.Size, ref Blocks.Indexes)
                ? Mapped.Allocate(request, alignment, zeroed, ref space.Footprint, ref space.SideMemory)
                : payload;
    }

    private void WithdrawHugePages(byte* start, byte* end)
    {
        using var held = Lock.Enter();
        Blocks.Space.WithdrawHugePages(start, end);
    }

    /// <summary>What a free leaves for after the lock.</summary>
    private void Finish(AddressMap.Entry unwanted)
    {
        if (unwanted.Size != 0)
            Pages.UnmapInPieces(unwanted.Address, unwanted.Size);
        ReturnIfDue();
    }

    [MethodImpl(NoInlining)]
    private void ReturnLargeBlocks()
    {
        _isReturnDue = false;
        ReturnGiantsInPieces();
        using var held = Lock.Enter();
        Trimmer.TrimLargeBlocks(ref Blocks, mayShrink: !_keepsItsSize);
    }

    /// <summary>Does the slow part of a return beforehand, and lets waiting threads in between its pieces.</summary>
    private void ReturnGiantsInPieces()
    {
        for (byte* next = null; !Threads.IsSingle;)
        {
            bool isAwaited;
            using (Lock.Enter())
            {
                next = Trimmer.TrimNextPiece(ref Blocks, next);
                isAwaited = Lock.HasSleepers;
            }

            if (next == null)
                return;
            if (isAwaited)
                Clock.Sleep(1);
        }
    }
}
