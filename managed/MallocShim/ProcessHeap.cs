using MallocShim.Native;

namespace MallocShim;

/// <summary>
/// The one heap behind the C functions <c>ff_malloc</c> and <c>bf_malloc</c>. It grows by exactly what is missing. If
/// <c>libmallocshim.so</c> is preloaded, this is also the heap behind <c>malloc</c>. Every member is thread-safe.
/// </summary>
public static unsafe class ProcessHeap
{
    /// <summary>Allocates the free block with the lowest address that fits. It is aligned to 16.</summary>
    /// <exception cref="OutOfMemoryException">The request cannot be met.</exception>
    public static void* AllocFirstFit(nuint byteCount) => Checked(NativeMethods.ff_malloc(byteCount), byteCount);

    /// <summary>Allocates the smallest free block that fits. It is aligned to 16.</summary>
    /// <exception cref="OutOfMemoryException">The request cannot be met.</exception>
    public static void* AllocBestFit(nuint byteCount) => Checked(NativeMethods.bf_malloc(byteCount), byteCount);

    /// <summary>Frees a block of either policy. Null is ignored.</summary>
    /// <exception cref="ArgumentException">The pointer is not a live block. Nothing has changed.</exception>
    public static void Free(void* ptr)
    {
        byte* cause = NativeMethods.mallocshim_try_free(ptr);
        if (cause != null)
            throw Errors.BadPointer(ptr, cause);
    }

    /// <inheritdoc cref="NativeHeap.GetStatistics"/>
    public static HeapStatistics GetStatistics() => Inspector.GetStatistics(null);

    /// <inheritdoc cref="NativeHeap.GetBlocks"/>
    public static IReadOnlyList<HeapBlock> GetBlocks() => Inspector.GetBlocks(null);

    /// <inheritdoc cref="NativeHeap.Verify"/>
    public static bool Verify() => NativeMethods.mallocshim_verify() == 0;

    private static void* Checked(void* block, nuint byteCount) =>
        block != null ? block : throw Errors.Exhausted(byteCount);
}
