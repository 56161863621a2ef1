using MallocShim.Core.Allocation;
using MallocShim.Core.Blocks;
using MallocShim.Core.Os;

namespace MallocShim.Core.Watching;

/// <summary>Tells the <see cref="Checker"/> of an allocator's frees and resizes.</summary>
internal static unsafe class CheckedBlocks
{
    /// <summary>Call it before a block is freed or resized.</summary>
    /// <returns>The block's usable size; 0 if it is not live, or if no checker is present.</returns>
    [MethodImpl(AggressiveInlining)]
    public static nuint BeforeFree(ref Allocator allocator, void* pool, void* pointer) =>
        Checker.IsOn && pointer != null ? WithdrawIfLive(ref allocator, pool, pointer) : 0;

    /// <summary>
    /// Call it after a resize, with a null result if that failed. Memcheck then treats all the block's bytes as
    /// initialised.
    /// </summary>
    public static void Resized(void* pool, void* pointer, nuint oldSize, void* result, nuint size)
    {
        if (oldSize == 0)
            return;
        Checker.Allocated(pool, result != null ? result : pointer, result != null ? size : oldSize);
        Checker.Allow(result != null ? result : pointer, result != null ? size : oldSize);
    }

    private static nuint WithdrawIfLive(ref Allocator allocator, void* pool, void* pointer)
    {
        nuint size = allocator.ThreadHeaps.UsableSize(Block.OfPayload(pointer), ref allocator.Heap);
        if (size == 0)
            size = allocator.UsableSize(pointer);
        if (size != 0)
            Checker.Freed(pool, pointer, size);
        return size;
    }
}
