using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Heap;
using MallocShim.Core.Courses.Placement;

namespace MallocShim.Core.Entry.Process;

/// <summary>
/// A family of exported functions: the slow paths that <see cref="ExactPaths{TPlacement, TFamily}"/> falls back on.
/// </summary>
internal unsafe interface IFamily
{
    /// <summary>Whether its frees may give memory back to the system.</summary>
    static abstract bool ReturnsMemory { get; }

    static abstract void* AllocateSlow(nuint request, Policy policy);

    static abstract void FreeSlow(void* pointer, Text function);
}

/// <summary>
/// The fast paths of an exact policy on the process heap. They apply while the process has one thread and uses one
/// policy, and so need no lock and go straight to that policy's index.
/// </summary>
/// <remarks>
/// The compiler saves registers for a whole method or not at all, so each slower case is a method of its own, reached
/// by a tail call.
/// </remarks>
internal static unsafe class ExactPaths<TPlacement, TFamily>
    where TPlacement : struct, IPlacement
    where TFamily : struct, IFamily
{
    private static ref BlockHeap Blocks => ref ProcessHeap.Exact.Blocks;

    private static bool IsOpen
    {
        [MethodImpl(AggressiveInlining)]
        get => Blocks.Indexes.HasOnly(TPlacement.Policy) && ProcessHeap.MayTakeExactPaths;
    }

    private static ref TPlacement Index => ref Blocks.Indexes.Of<TPlacement>();

    [MethodImpl(AggressiveInlining)]
    public static void* Allocate(nuint request)
    {
        if (!IsOpen)
            return TFamily.AllocateSlow(request, TPlacement.Policy);
        if (request < Block.SmallestPage - Block.MinSize
            && Blocks.TryAllocateExact(ref Index, Block.SizeFor(request)) is { Exists: true } block)
        {
            return block.Payload;
        }
        return AllocateBySearch(request);
    }

    [MethodImpl(AggressiveInlining)]
    public static void Free(void* pointer, Text function)
    {
        var block = Block.OfPayload(pointer);
        if (!IsOpen || !Blocks.IsLiveInRecentSegment(block))
            TFamily.FreeSlow(pointer, function);
        else if (MayHoldAPage(block) || !Blocks.TryReleaseAlone(ref Index, block))
            FreeAndMerge(block);
        else if (TFamily.ReturnsMemory && Countdown.RunsOut(ProcessHeap.Allocator.Purger.CountdownOf(null)))
            ProcessHeap.Allocator.Purger.RunIfDue(null);
    }

    [MethodImpl(AggressiveInlining)]
    private static bool MayHoldAPage(Block block) => TFamily.ReturnsMemory && block.Size > Block.SmallestPage;

    [MethodImpl(NoInlining)]
    private static void* AllocateBySearch(nuint request)
    {
        Block block = request <= Block.MaxRequest ? Blocks.TryAllocate(ref Index, Block.SizeFor(request)) : Block.None;
        return block.Exists ? block.Payload : TFamily.AllocateSlow(request, TPlacement.Policy);
    }

    [MethodImpl(NoInlining)]
    private static void FreeAndMerge(Block block)
    {
        if (!TFamily.ReturnsMemory)
        {
            Blocks.Release(ref Index, block);
            return;
        }

        nuint size = block.Size;
        Blocks.ReleaseWithPages(ref Index, block);
        ProcessHeap.Allocator.FinishCall(null, size);
    }
}
