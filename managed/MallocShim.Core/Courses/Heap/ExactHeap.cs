using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Placement;

namespace MallocShim.Core.Courses.Heap;

/// <summary>
/// A <see cref="BlockHeap"/> that any thread may use, in terms of requests and payloads. Its lock is that of its
/// address space. A failure gives null.
/// </summary>
internal unsafe struct ExactHeap
{
    public BlockHeap Blocks;

    /// <summary>The policy for requests that name none.</summary>
    public Policy Policy;

    /// <summary>Added to each request, to imitate a larger header.</summary>
    public nuint ExtraBytes;

    /// <summary>How it grows for requests that name no policy.</summary>
    public Growth Growth;

    /// <summary>
    /// Set once a course's function has allocated. Such programs measure the policy by the heap's size, so it must not
    /// shrink.
    /// </summary>
    public bool KeepsItsSize;

    // Whether a free has left its pages to the next trim.
    private bool _hasUnreleasedPages;

    public readonly ref FutexLock Lock => ref Blocks.Space->Lock;

    /// <summary>Allocates by any policy, and grows by exactly what is missing.</summary>
    public void* AllocateExactly(Policy policy, nuint request)
    {
        if (!TryPad(ref request))
            return null;

        using var held = Lock.Enter();
        KeepsItsSize = true;
        return Blocks.Allocate(policy, Block.SizeFor(request), Block.Alignment, Growth.Exact).PayloadOrNull;
    }

    /// <param name="request">The size, after <see cref="TryPad"/>.</param>
    /// <param name="alignment">A power of two.</param>
    /// <param name="mayGrow">Whether the heap may grow.</param>
    /// <param name="fresh">Null, or the place for pages of the block that read as zero.</param>
    public byte* Allocate(nuint request, nuint alignment, bool mayGrow, PageRange* fresh)
    {
        using var held = Lock.Enter();
        Blocks.FreshPages = fresh;
        Block block = Blocks.Allocate(Policy, Block.SizeFor(request), alignment, mayGrow ? Growth : Growth.None);
        Blocks.FreshPages = null;
        return block.PayloadOrNull;
    }

    /// <param name="pointer">The block.</param>
    /// <param name="mayReturnMemory">False for the course's functions.</param>
    /// <returns>The bytes that it took up; 0, with nothing changed, if the pointer is not a live block.</returns>
    public nuint TryFree(void* pointer, bool mayReturnMemory)
    {
        using var held = Lock.Enter();
        var block = Block.OfPayload(pointer);
        if (!Blocks.IsLive(block))
            return 0;

        nuint size = block.Size;
        if (mayReturnMemory)
            Release(block);
        else
            Blocks.Release(block);
        _hasUnreleasedPages |= !mayReturnMemory;
        return size;
    }

    /// <summary>The bytes that a live block can hold, or 0. The caller, or a fork, holds the lock.</summary>
    public readonly nuint UsableSize(void* pointer) =>
        Block.OfPayload(pointer) is var block && Blocks.Segments.Holding(block.Address) is var segment
            && segment != null && Blocks.IsLiveIn(segment, block)
            ? block.PayloadSize
            : 0;

    /// <summary>Resizes a block where it is, if it can.</summary>
    /// <param name="pointer">The block.</param>
    /// <param name="request">Its new size, after <see cref="TryPad"/>.</param>
    /// <param name="usableSize">As <see cref="UsableSize"/>, before the call.</param>
    public bool TryResize(void* pointer, nuint request, out nuint usableSize)
    {
        using var held = Lock.Enter();
        var block = Block.OfPayload(pointer);
        nuint size = Block.SizeFor(request);
        if ((usableSize = Blocks.IsLive(block) ? block.PayloadSize : 0) == 0)
            return false;
        if (request > usableSize)
            return Blocks.TryExtend(block, size, Growth);
        if (Blocks.Splitting.Allows(block.Size - size))
            Release(Blocks.Split(block, size));
        return true;
    }

    /// <summary>Releases the pages that frees have left to a trim.</summary>
    public void PrepareTrim()
    {
        using var held = Lock.Enter();
        if (_hasUnreleasedPages || KeepsItsSize)
            Blocks.ReleaseAllPages();
        _hasUnreleasedPages = false;
    }

    /// <returns>False if no block can be so large.</returns>
    public readonly bool TryPad(ref nuint request) =>
        request <= Block.MaxRequest && (request += ExtraBytes) <= Block.MaxRequest;

    [MethodImpl(NoInlining)]
    private void Release(Block block) => Blocks.ReleaseWithPages(ref Blocks.Indexes, block);
}
