using System.Buffers;

namespace MallocShim;

/// <summary>A block as <see cref="Memory{T}"/>. It has no finalizer, because a span does not keep it alive.</summary>
internal sealed unsafe class RentedBlock<T>(NativeHeap heap, T* start, int length, long resets)
    : MemoryManager<T>, IMemoryOwner<T>
    where T : unmanaged
{
    private const int Owned = 1;
    private const int OnePin = 2;

    // Owned until it is disposed, and one more for each pin. Whoever makes it zero frees the block.
    private int _holds = Owned;

    public override Memory<T> Memory
    {
        get
        {
            ThrowIfDisposed(_holds);
            return CreateMemory(length);
        }
    }

    /// <summary>After a reset its address may be another block's, which it must neither show nor free.</summary>
    private bool WasReset => heap.Resets != resets;

    public static RentedBlock<T> Rent(NativeHeap heap, int length) =>
        RentOrNull(heap, length) ?? throw Errors.Exhausted((nuint)length * (nuint)sizeof(T));

    public static RentedBlock<T>? RentOrNull(NativeHeap heap, int length)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(length);
        long resets = heap.Resets;
        return heap.TryAlloc((nuint)length * (nuint)sizeof(T), out void* block)
            ? new RentedBlock<T>(heap, (T*)block, length, resets)
            : null;
    }

    public override Span<T> GetSpan()
    {
        ThrowIfDisposed(Volatile.Read(ref _holds));
        return new Span<T>(start, length);
    }

    public override MemoryHandle Pin(int elementIndex = 0)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan((uint)elementIndex, (uint)length, nameof(elementIndex));
        heap.Hold();
        for (int holds = _holds; (holds & Owned) != 0 && !WasReset; holds = _holds)
        {
            if (Interlocked.CompareExchange(ref _holds, holds + OnePin, holds) == holds)
                return new MemoryHandle(start + elementIndex, pinnable: this);
        }

        heap.LetGo();
        throw new ObjectDisposedException(typeof(IMemoryOwner<T>).FullName);
    }

    /// <summary>A copy of a handle may be disposed too, so one call too many does nothing.</summary>
    public override void Unpin()
    {
        for (int holds = _holds; holds >= OnePin; holds = _holds)
        {
            if (Interlocked.CompareExchange(ref _holds, holds - OnePin, holds) != holds)
                continue;
            if (holds == OnePin)
                Free();
            heap.LetGo();
            return;
        }
    }

    /// <summary>The base class's also calls into the runtime, to suppress a finalizer that is not there.</summary>
    public void Dispose()
    {
        if (Interlocked.CompareExchange(ref _holds, 0, Owned) == Owned || Interlocked.And(ref _holds, ~Owned) == Owned)
            Free();
    }

    protected override void Dispose(bool disposing) => Dispose();

    private void Free()
    {
        if (!WasReset)
            heap.Return(start);
    }

    private void ThrowIfDisposed(int holds)
    {
        ObjectDisposedException.ThrowIf(heap.IsDisposed, heap);
        ObjectDisposedException.ThrowIf((holds & Owned) == 0 || WasReset, typeof(IMemoryOwner<T>));
    }
}
