using System.Runtime;
using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;

namespace MallocShim.Core.Exports;

/// <summary>
/// The functions of <c>my_malloc.h</c>. While the process has one thread and uses one policy, each goes straight to
/// that policy's index; everything else takes the general way.
/// </summary>
internal static unsafe class CourseFunctions
{
    private static ref BlockHeap Blocks => ref ProcessHeap.Heap.Blocks;

    [RuntimeExport("ff_malloc")]
    public static void* FirstFitMalloc(nuint size) => Allocate<FirstFit>(size);

    [RuntimeExport("bf_malloc")]
    public static void* BestFitMalloc(nuint size) => Allocate<BestFit>(size);

    [RuntimeExport("ff_free")]
    public static void FirstFitFree(void* pointer) => Free<FirstFit>(pointer, "ff_free"u8);

    [RuntimeExport("bf_free")]
    public static void BestFitFree(void* pointer) => Free<BestFit>(pointer, "bf_free"u8);

    [RuntimeExport("get_data_segment_size")]
    public static nuint SegmentSize()
    {
        using var held = ProcessHeap.Started.Lock.Enter();
        return Blocks.Territory.Segments.Size;
    }

    [RuntimeExport("get_data_segment_free_space_size")]
    public static nuint FreeSpace()
    {
        using var held = ProcessHeap.Started.Lock.Enter();
        return Blocks.FreeBytes;
    }

    [RuntimeExport("get_largest_free_data_segment_size")]
    public static nuint LargestFreePayload()
    {
        using var held = ProcessHeap.Started.Lock.Enter();
        return Blocks.FreeCount == 0 ? 0 : Blocks.LargestFreeSize - Block.HeaderSize;
    }

    [RuntimeExport("get_total_free_size")]
    public static nuint FreePayload()
    {
        using var held = ProcessHeap.Started.Lock.Enter();
        return Blocks.FreeBytes - (Blocks.FreeCount * Block.HeaderSize);
    }

    // The compiler saves registers for a whole method or not at all, so each longer way is a method of its own,
    // reached by a tail call.
    [MethodImpl(AggressiveInlining)]
    private static void* Allocate<TPlacement>(nuint request)
        where TPlacement : struct, IPlacement
    {
        if (!Blocks.Indexes.HasOnly(TPlacement.Policy) || !Threads.IsSingle || request > Block.MaxRequest)
            return AllocateSlow(TPlacement.Policy, request);

        Block block = Blocks.TryAllocateExact(ref Blocks.Indexes.Of<TPlacement>(), Block.SizeFor(request));
        if (block.Exists)
            return block.Payload;
        return AllocateBySearch<TPlacement>(request);
    }

    [MethodImpl(NoInlining)]
    private static void* AllocateBySearch<TPlacement>(nuint request)
        where TPlacement : struct, IPlacement
    {
        Block block = Blocks.TryAllocate(ref Blocks.Indexes.Of<TPlacement>(), Block.SizeFor(request));
        return block.Exists ? block.Payload : AllocateSlow(TPlacement.Policy, request);
    }

    [MethodImpl(AggressiveInlining)]
    private static void Free<TPlacement>(void* pointer, Text function)
        where TPlacement : struct, IPlacement
    {
        var block = Block.OfPayload(pointer);
        if (!Blocks.Indexes.HasOnly(TPlacement.Policy) || !Threads.IsSingle || !Blocks.IsLiveInRecentSegment(block))
            FreeSlow(pointer, function);
        else if (!Blocks.TryReleaseAlone(ref Blocks.Indexes.Of<TPlacement>(), block))
            FreeAndMerge<TPlacement>(block);
    }

    [MethodImpl(NoInlining)]
    private static void FreeAndMerge<TPlacement>(Block block)
        where TPlacement : struct, IPlacement => Blocks.Release(ref Blocks.Indexes.Of<TPlacement>(), block);

    [MethodImpl(NoInlining)]
    private static void* AllocateSlow(Policy policy, nuint request)
    {
        void* payload = ProcessHeap.Started.AllocateExactly(policy, request);
        return payload != null ? payload : Errno.Fail(Errno.NoMemory);
    }

    [MethodImpl(NoInlining)]
    private static void FreeSlow(void* pointer, Text function)
    {
        if (pointer != null && !ProcessHeap.Started.TryFree(pointer))
            ProcessHeap.Refuse(function, pointer);
    }
}
