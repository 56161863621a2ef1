using MallocShim.Core.Base.Os;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Heaps.Allocation;

namespace MallocShim.Core.Tools.Watching;

/// <summary>Tells the <see cref="Annotations"/> of an allocator's frees and resizes.</summary>
internal static unsafe class AnnotatedBlocks
{
    /// <summary>Call it before a block is freed or resized.</summary>
    /// <returns>The block's usable size; 0 if it is not live, or if no checker is present.</returns>
    [MethodImpl(AggressiveInlining)]
    public static nuint BeforeFree(ref Allocator allocator, void* pool, void* pointer) =>
        Annotations.IsOn && pointer != null ? WithdrawIfLive(ref allocator, pool, pointer) : 0;

    /// <summary>
    /// Call it after a resize, with a null result if that failed. Memcheck then treats all the block's bytes as
    /// initialised.
    /// </summary>
    public static void Resized(void* pool, void* pointer, nuint oldSize, void* result, nuint size)
    {
        if (oldSize == 0)
            return;
        Annotations.Allocated(pool, result != null ? result : pointer, result != null ? size : oldSize);
        Annotations.Allow(result != null ? result : pointer, result != null ? size : oldSize);
    }

    private static nuint WithdrawIfLive(ref Allocator allocator, void* pool, void* pointer)
    {
        nuint size = allocator.ThreadHeaps.UsableSize(Block.OfPayload(pointer), ref allocator.Exact);
        if (size == 0)
            size = allocator.UsableSize(pointer);
        if (size != 0)
            Annotations.Freed(pool, pointer, size);
        return size;
    }
}
