using System.Buffers;
using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using MallocShim.Native;

namespace MallocShim;

// The forms that answer a full heap with false. The forms that throw are built on these.
public sealed unsafe partial class NativeHeap
{
    /// <summary>As <see cref="Rent"/>, but gives false and null if the request cannot be met.</summary>
    /// <exception cref="ArgumentOutOfRangeException">The length is negative.</exception>
    public bool TryRent<T>(int length, [NotNullWhen(true)] out IMemoryOwner<T>? block)
        where T : unmanaged =>
        (block = RentedBlock<T>.RentOrNull(this, length)) != null;

    /// <summary>As <see cref="Alloc(nuint)"/>, but gives false and null if the request cannot be met.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool TryAlloc(nuint byteCount, out void* block)
    {
        block = _allocAtOnce(Handle, byteCount);
        return (block != null && !_isDisposed) || (block = AllocWaiting(byteCount)) != null;
    }

    /// <summary>As <see cref="AllocZeroed(nuint)"/>, but gives false and null if the request cannot be met.</summary>
    public bool TryAllocZeroed(nuint byteCount, out void* block) =>
        Confirmed((block = NativeMethods.mallocshim_heap_calloc(Handle, byteCount, 1)) != null);

    /// <summary>As <see cref="AlignedAlloc"/>, but gives false and null if the request cannot be met.</summary>
    /// <exception cref="ArgumentException">The alignment is not a power of two.</exception>
    public bool TryAlignedAlloc(nuint byteCount, nuint alignment, out void* block)
    {
        block = NativeMethods.mallocshim_heap_aligned_alloc(Handle, PowerOfTwo(alignment), byteCount);
        return Confirmed(block != null);
    }

    /// <summary>
    /// As <see cref="Realloc"/>, but gives false and null if the request cannot be met. The old block is then intact.
    /// </summary>
    /// <exception cref="ArgumentException">The pointer is not a live block of this heap.</exception>
    public bool TryRealloc(void* ptr, nuint byteCount, out void* block)
    {
        void* result;
        Confirm(ptr, NativeMethods.mallocshim_heap_try_realloc(Handle, ptr, Math.Max(byteCount, 1), &result));
        return (block = result) != null;
    }

    /// <summary>
    /// As <see cref="AlignedRealloc"/>, but gives false and null if the request cannot be met. The old block is then
    /// intact.
    /// </summary>
    /// <exception cref="ArgumentException">
    /// The pointer is not a live block, or the alignment is not a power of two.
    /// </exception>
    public bool TryAlignedRealloc(void* ptr, nuint byteCount, nuint alignment, out void* block)
    {
        void* result;
        Confirm(
            ptr,
            NativeMethods.mallocshim_heap_try_aligned_realloc(
                Handle, ptr, PowerOfTwo(alignment), Math.Max(byteCount, 1), &result));
        return (block = result) != null;
    }
}
