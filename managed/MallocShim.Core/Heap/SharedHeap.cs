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
    public BlockHeap Blocks;
    public FutexLock Lock;
    public MappedBlocks Mapped;
    public ReturnSchedule Returns;

    /// <summary>The policy for requests that name none.</summary>
    public Policy Policy;

    // Set by exact requests: those who make them read the heap's size as the policy's result.
    private bool _keepsItsSize;
    private bool _isAlwaysExact;

    public readonly Growth Growth => _isAlwaysExact ? Growth.Exact : Growth.InSteps;

    /// <summary>Makes every request an exact one: no steps, no mappings of their own, and nothing returned.</summary>
    public void StayExact()
    {
        _isAlwaysExact = _keepsItsSize = true;
        Mapped.FixThreshold(nuint.MaxValue);
    }

    /// <summary>Allocates by any policy, in the heap itself, which grows by exactly what is missing.</summary>
    public void* AllocateExactly(Policy policy, nuint request)
    {
        if (request > Block.MaxRequest)
            return null;

        using var held = Lock.Enter();
        _keepsItsSize = true;
        return Blocks.Allocate(policy, Block.SizeFor(request), Block.Alignment, Growth.Exact).PayloadOrNull;
    }

    public void* Allocate(nuint request, nuint alignment, bool zeroed)
    {
        void* payload = Place(request, alignment, out bool isFresh);
        if (zeroed && payload != null && !isFresh)
            Pages.Zero((byte*)payload, request);
        return payload;
    }

    /// <returns>False, with nothing changed, if the pointer is not a live block.</returns>
    public bool TryFree(void* pointer, bool mayReturnMemory)
    {
        using var held = Lock.Enter();
        var block = Block.OfPayload(pointer);
        if (Blocks.IsLive(block))
        {
            if (mayReturnMemory)
                Release(block);
            else
                Blocks.Release(block);
            return true;
        }

        AddressMap.Entry* mapped = Mapped.Lengths.Find(pointer);
        if (mapped != null)
            Mapped.Free(mapped, ref Blocks.Space);
        return mapped != null;
    }

    /// <summary>
    /// Frees a live block for a caller that holds the lock or is alone, and returns memory when that is due.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public void Release<TIndex>(ref TIndex index, Block block)
        where TIndex : struct, IFreeIndex
    {
        nuint liveBefore = Blocks.LiveBytes;
        if (Blocks.Release(ref index, block) >= ReturnSchedule.LargeBlock
            && Returns.Notice(liveBefore, Blocks.LiveBytes))
        {
            ReturnMemoryIfDue();
        }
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

    /// <summary>Resizes a block if that needs no copy. Otherwise gives null, and leaves the block as it was.</summary>
    /// <param name="pointer">The block.</param>
    /// <param name="request">Its new size.</param>
    /// <param name="keepRoom">Whether a block that stays two thirds used keeps its size.</param>
    /// <param name="usableSize">As <see cref="UsableSize"/>, before the call.</param>
    public void* TryResize(void* pointer, nuint request, bool keepRoom, out nuint usableSize)
    {
        using var held = Lock.Enter();
        var block = Block.OfPayload(pointer);
        if (Blocks.IsLive(block))
        {
            usableSize = block.PayloadSize;
            if (keepRoom && request <= usableSize && request >= usableSize - (usableSize / 3))
                return pointer;
            return request <= Block.MaxRequest && Resize(block, Block.SizeFor(request)) ? pointer : null;
        }

        AddressMap.Entry* mapped = Mapped.Lengths.Find(pointer);
        usableSize = mapped != null ? mapped->Size : 0;
        return mapped != null && request <= Block.MaxRequest
            ? Mapped.Resize(mapped, request, ref Blocks.Space)
            : null;
    }

    /// <inheritdoc cref="Trimmer.TrimAll"/>
    public bool Trim(nuint pad)
    {
        using var held = Lock.Enter();
        return Trimmer.TrimAll(ref Blocks, pad);
    }

    /// <summary>Gives back all the memory of a heap that does not use the break.</summary>
    public void Dispose()
    {
        Mapped.Dispose();
        Blocks.Space.Dispose();
    }

    private void* Place(nuint request, nuint alignment, out bool isFresh)
    {
        isFresh = false;
        if (request > Block.MaxRequest || alignment > Block.MaxRequest / 2)
            return null;

        using var held = Lock.Enter();
        nuint size = Block.SizeFor(request);
        if (Mapped.Wants(request))
        {
            Block fitting = Blocks.Allocate(Policy, size, alignment, Growth.None);
            void* payload = fitting.Exists ? fitting.Payload : Map(request, alignment);
            isFresh = !fitting.Exists && payload != null;
            if (payload != null)
                return payload;
        }
        return Blocks.Allocate(Policy, size, alignment, Growth).PayloadOrNull;
    }

    private void* Map(nuint request, nuint alignment)
    {
        void* payload = Mapped.Allocate(request, alignment, ref Blocks.Space);

        // Under a limit, the free end of the heap may be what stands in the way.
        return payload == null && !_keepsItsSize && Blocks.Space.Shrink(0, Pages.Size, ref Blocks.Indexes)
            ? Mapped.Allocate(request, alignment, ref Blocks.Space)
            : payload;
    }

    private bool Resize(Block block, nuint size)
    {
        if (size > block.Size)
            return Blocks.TryExtend(block, size, Growth);
        if (Blocks.Splitting.Allows(block.Size - size))
            Release(Blocks.Split(block, size));
        return true;
    }

    [MethodImpl(NoInlining)]
    private void ReturnMemoryIfDue()
    {
        if (!_isAlwaysExact && Returns.IsDue(Blocks.LiveBytes, Clock.Now))
            Trimmer.TrimLargeBlocks(ref Blocks, mayShrink: !_keepsItsSize);
    }
}
