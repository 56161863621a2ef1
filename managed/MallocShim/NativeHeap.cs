using System.Buffers;
using System.Diagnostics.CodeAnalysis;
using System.Numerics;
using System.Runtime.CompilerServices;
using MallocShim.Native;

namespace MallocShim;

/// <summary>
/// A heap of native memory with a chosen placement policy. Every member is thread-safe. After <see cref="Dispose"/>,
/// the others throw <see cref="ObjectDisposedException"/>.
/// </summary>
public sealed unsafe partial class NativeHeap : IDisposable
{
    // Dispose only empties the native heap, so a call that races with it still finds one. Each call asks again
    // afterwards: that hides a block from a dead heap, and keeps the finalizer away meanwhile.
    private readonly mallocshim_heap* _heap;
    private volatile bool _isDisposed;

    // One for the heap until it is disposed, and one for each pin. The last to go frees the blocks.
    private int _holds = 1;
    private readonly WeakReference<NativeHeap> _gauged;
    private long _resets;

    // These two decline rather than wait, so they are called without telling the garbage collector.
    private readonly delegate* unmanaged[SuppressGCTransition]<mallocshim_heap*, nuint, void*> _allocAtOnce =
        (delegate* unmanaged[SuppressGCTransition]<mallocshim_heap*, nuint, void*>)
        Loader.AddressOf(nameof(NativeMethods.mallocshim_heap_alloc_nowait));

    private readonly delegate* unmanaged[SuppressGCTransition]<mallocshim_heap*, void*, int> _freeAtOnce =
        (delegate* unmanaged[SuppressGCTransition]<mallocshim_heap*, void*, int>)
        Loader.AddressOf(nameof(NativeMethods.mallocshim_heap_free_nowait));

    /// <summary>Makes a heap with no limit. It takes memory as it needs it.</summary>
    /// <exception cref="PlatformNotSupportedException">This is not Linux on x86-64 or arm64.</exception>
    public NativeHeap(Policy policy = Policy.Fast)
        : this(new NativeHeapOptions { Policy = policy })
    {
    }

    /// <summary>Makes a heap with a limit or other settings.</summary>
    /// <exception cref="ArgumentOutOfRangeException">An option is out of range.</exception>
    /// <exception cref="PlatformNotSupportedException">This is not Linux on x86-64 or arm64.</exception>
    public NativeHeap(NativeHeapOptions options)
    {
        ArgumentNullException.ThrowIfNull(options);
        mallocshim_heap_options native = options.ToNative();
        Options = options;
        _heap = NativeMethods.mallocshim_heap_create(&native);
        if (_heap == null)
            throw Errors.OutOfMemory("There is no memory for another heap.");
        GC.AddMemoryPressure(Environment.SystemPageSize);
        _gauged = HeapMetrics.Add(this);
    }

    /// <summary>
    /// Frees the heap's own page. A heap that still has live blocks is left alone: a span may see them.
    /// </summary>
    ~NativeHeap()
    {
        if (_heap == null)
            return;
        HeapMetrics.Remove(_gauged);
        if (_holds > 0 && Inspector.GetStatistics(_heap).LiveBlocks != 0)
            return;
        _isDisposed = true;
        NativeMethods.mallocshim_heap_destroy(_heap);
        GC.RemoveMemoryPressure(Environment.SystemPageSize);
    }

    /// <summary>What the heap was made with.</summary>
    public NativeHeapOptions Options { get; }

    internal bool IsDisposed => _isDisposed;

    /// <summary>A rented block is gone once this has changed.</summary>
    internal long Resets => Volatile.Read(ref _resets);

    internal mallocshim_heap* Handle
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get
        {
            ThrowIfDisposed();
            return _heap;
        }
    }

    /// <summary>Allocates exactly this many elements, which are not cleared. Disposing the result frees them.</summary>
    /// <exception cref="ArgumentOutOfRangeException">The length is negative.</exception>
    /// <exception cref="OutOfMemoryException">The request cannot be met.</exception>
    public IMemoryOwner<T> Rent<T>(int length)
        where T : unmanaged =>
        RentedBlock<T>.Rent(this, length);

    /// <summary>
    /// Makes a pool that rents from this heap, such as <c>System.IO.Pipelines</c> takes. It does not own the heap.
    /// </summary>
    public MemoryPool<byte> CreateMemoryPool() => Confirmed(new HeapMemoryPool(this));

    /// <summary>Makes a buffer that grows in this heap, such as <c>Utf8JsonWriter</c> takes. Dispose it.</summary>
    /// <exception cref="ArgumentOutOfRangeException">The capacity is negative.</exception>
    /// <exception cref="OutOfMemoryException">The request cannot be met.</exception>
    public HeapBufferWriter CreateBufferWriter(int initialCapacity = 256)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(initialCapacity);
        return new HeapBufferWriter(this, initialCapacity);
    }

    /// <summary>Allocates a block that is aligned to 16 and not cleared. It is unique even for a size of 0.</summary>
    /// <exception cref="OutOfMemoryException">The request cannot be met.</exception>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void* Alloc(nuint byteCount) =>
        TryAlloc(byteCount, out void* block) ? block : throw Errors.Exhausted(byteCount);

    /// <inheritdoc cref="Alloc(nuint)"/>
    public void* Alloc(nuint elementCount, nuint elementSize) => Alloc(Product(elementCount, elementSize));

    /// <summary>
    /// Allocates a block of zeros that is aligned to 16. A large one takes memory only as it is used.
    /// </summary>
    /// <exception cref="OutOfMemoryException">The request cannot be met.</exception>
    public void* AllocZeroed(nuint byteCount) =>
        TryAllocZeroed(byteCount, out void* block) ? block : throw Errors.Exhausted(byteCount);

    /// <inheritdoc cref="AllocZeroed(nuint)"/>
    public void* AllocZeroed(nuint elementCount, nuint elementSize) => AllocZeroed(Product(elementCount, elementSize));

    /// <summary>Allocates a block at a multiple of the alignment.</summary>
    /// <exception cref="ArgumentException">The alignment is not a power of two.</exception>
    /// <exception cref="OutOfMemoryException">The request cannot be met.</exception>
    public void* AlignedAlloc(nuint byteCount, nuint alignment) =>
        TryAlignedAlloc(byteCount, alignment, out void* block) ? block : throw Errors.Exhausted(byteCount);

    /// <summary>Resizes a block, which may move. Null allocates, and a size of 0 still gives a block.</summary>
    /// <exception cref="ArgumentException">The pointer is not a live block of this heap.</exception>
    /// <exception cref="OutOfMemoryException">The request cannot be met. The block is intact.</exception>
    public void* Realloc(void* ptr, nuint byteCount) =>
        TryRealloc(ptr, byteCount, out void* block) ? block : throw Errors.Exhausted(byteCount);

    /// <summary>Resizes a block, and keeps it at a multiple of the alignment.</summary>
    /// <exception cref="ArgumentException">
    /// The pointer is not a live block, or the alignment is not a power of two.
    /// </exception>
    /// <exception cref="OutOfMemoryException">The request cannot be met. The block is intact.</exception>
    public void* AlignedRealloc(void* ptr, nuint byteCount, nuint alignment) =>
        TryAlignedRealloc(ptr, byteCount, alignment, out void* block) ? block : throw Errors.Exhausted(byteCount);

    /// <summary>Resizes a block if that needs no copy. A very large one may move all the same.</summary>
    /// <returns>The block; or null, with nothing changed, if it would need a copy or is not a live block.</returns>
    public void* TryResize(void* ptr, nuint byteCount)
    {
        void* result = NativeMethods.mallocshim_heap_resize(Handle, ptr, byteCount);
        ThrowIfDisposed();
        return result;
    }

    /// <summary>Frees a block. Null is ignored.</summary>
    /// <exception cref="ArgumentException">
    /// The pointer is not a live block of this heap. Nothing has changed.
    /// </exception>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Free(void* ptr)
    {
        if (_freeAtOnce(Handle, ptr) == 0)
            Confirm(ptr, FreeWaiting(ptr));
        ThrowIfDisposed();
    }

    /// <inheritdoc cref="Free"/>
    public void AlignedFree(void* ptr) => Free(ptr);

    /// <summary>
    /// Frees every block at once, and keeps memory for the next ones. Rented blocks and buffer writers then count as
    /// disposed. No span or pointer into a block may be used again, and no other thread may be using a block meanwhile.
    /// </summary>
    /// <remarks>Await all I/O on the blocks first: a pending socket receive does not pin its buffer.</remarks>
    /// <exception cref="InvalidOperationException">A rented block is pinned. Nothing has changed.</exception>
    public void Reset()
    {
        bool isPinned = Volatile.Read(ref _holds) > 1;
        ThrowIfDisposed();
        if (isPinned)
            throw new InvalidOperationException("The heap cannot be reset while a rented block is pinned.");

        // The second step ends the blocks that other threads rent meanwhile, which the reset may have freed.
        Interlocked.Increment(ref _resets);
        NativeMethods.mallocshim_heap_reset(_heap);
        Interlocked.Increment(ref _resets);
        ThrowIfDisposed();
    }

    /// <summary>
    /// Gives the heap's free pages back to the system now. Live blocks stay as they are. It does nothing to a heap with
    /// <see cref="NativeHeapOptions.GrowExactly"/>.
    /// </summary>
    /// <returns>Whether any pages went back.</returns>
    public bool Trim() => Confirmed(NativeMethods.mallocshim_heap_trim(Handle) != 0);

    /// <summary>Reads the heap's sizes and counts.</summary>
    public HeapStatistics GetStatistics() => Confirmed(Inspector.GetStatistics(Handle));

    /// <summary>
    /// Lists the blocks as they are now: in address order, and then those with mappings of their own.
    /// </summary>
    public IReadOnlyList<HeapBlock> GetBlocks() => Confirmed(Inspector.GetBlocks(Handle));

    /// <summary>Checks the heap's structure, which a write outside a block may have damaged.</summary>
    /// <returns>False after describing the first fault on standard error.</returns>
    public bool Verify() => Confirmed(NativeMethods.mallocshim_heap_verify(Handle) == 0);

    /// <summary>
    /// Frees every block, once no rented one is pinned. A span or pointer into one must not be used again.
    /// </summary>
    /// <remarks>Await all I/O on the blocks first: a pending socket receive does not pin its buffer.</remarks>
    [SuppressMessage("Usage", "CA1816", Justification = "The finalizer frees the empty heap.")]
    public void Dispose()
    {
        if (Interlocked.Exchange(ref _isDisposed, true))
            return;
        HeapMetrics.Remove(_gauged);
        LetGo();
    }

    internal HeapStatistics ReadEvenIfDisposed()
    {
        HeapStatistics statistics = Inspector.GetStatistics(_heap);
        GC.KeepAlive(this);
        return statistics;
    }

    /// <summary>Keeps the blocks until <see cref="LetGo"/>, unless they have gone already.</summary>
    internal void Hold()
    {
        for (int holds = _holds; ; holds = _holds)
        {
            ObjectDisposedException.ThrowIf(holds == 0 || _isDisposed, this);
            if (Interlocked.CompareExchange(ref _holds, holds + 1, holds) == holds)
                return;
        }
    }

    internal void LetGo()
    {
        if (Interlocked.Decrement(ref _holds) == 0)
            NativeMethods.mallocshim_heap_release(_heap);
        GC.KeepAlive(this);
    }

    /// <summary>Frees a rented block, unless it goes with the heap.</summary>
    /// <remarks>Its callers are mostly <c>finally</c> blocks, where a native call would go through a stub.</remarks>
    [MethodImpl(MethodImplOptions.NoInlining)]
    internal void Return(void* block)
    {
        byte* cause = _isDisposed || _freeAtOnce(_heap, block) != 0 ? null : FreeWaiting(block);
        if (!_isDisposed && cause != null)
            throw Errors.BadPointer(block, cause);
    }

    private static nuint PowerOfTwo(nuint alignment) =>
        BitOperations.IsPow2(alignment)
            ? alignment
            : throw new ArgumentException(
                $"The alignment must be a power of two, and {alignment} is not.", nameof(alignment));

    private static nuint Product(nuint count, nuint size) =>
        size != 0 && count > nuint.MaxValue / size ? nuint.MaxValue : count * size;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void ThrowIfDisposed() => ObjectDisposedException.ThrowIf(_isDisposed, this);

    // A method with an ordinary native call sets up a frame for it on every entry, so these two stand apart.
    [MethodImpl(MethodImplOptions.NoInlining)]
    private void* AllocWaiting(nuint byteCount)
    {
        void* block = NativeMethods.mallocshim_heap_alloc(Handle, byteCount);
        ThrowIfDisposed();
        return block;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private byte* FreeWaiting(void* block) => NativeMethods.mallocshim_heap_try_free(_heap, block);

    private T Confirmed<T>(T result)
    {
        ThrowIfDisposed();
        return result;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Confirm(void* ptr, byte* cause)
    {
        ThrowIfDisposed();
        if (cause != null)
            throw Errors.BadPointer(ptr, cause);
    }
}
