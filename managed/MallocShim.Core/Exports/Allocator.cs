using MallocShim.Core.Blocks;
using MallocShim.Core.Diagnostics;
using MallocShim.Core.Heap;
using MallocShim.Core.Os;

namespace MallocShim.Core.Exports;

/// <summary>The general way through each call of the <c>malloc</c> family, on the started process heap.</summary>
internal static unsafe class Allocator
{
    private static ref SharedHeap Heap => ref ProcessHeap.Heap;

    public static void* Allocate(Call call, nuint size, nuint alignment) =>
        call == Call.Calloc ? Heap.AllocateZeroed(size) : Heap.Allocate(size, alignment);

    /// <returns>False, with nothing changed, if the pointer is not a live block.</returns>
    public static bool TryFree(void* pointer) => Heap.TryFree(pointer);

    /// <summary>Resizes or moves a block. The result is null, with the block intact, if memory has run out.</summary>
    /// <returns>False, with nothing changed, if the pointer is not a live block.</returns>
    public static bool TryReallocate(void* pointer, nuint size, out void* result)
    {
        result = Heap.TryResize(pointer, size, out nuint oldSize);
        if (result != null || oldSize == 0)
            return oldSize != 0;

        result = Allocate(Call.Malloc, size, Block.Alignment);
        if (result == null)
            return true;
        Bytes.Copy(pointer, result, Math.Min(oldSize, size));
        return TryFree(pointer);
    }

    public static nuint UsableSize(void* pointer) => Heap.UsableSize(pointer);
}
