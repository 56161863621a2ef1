using System.Buffers;

namespace MallocShim;

/// <summary>A block as <see cref="Memory{T}"/>. It has no finalizer, because a span does not keep it alive.</summary>
internal sealed unsafe class RentedBlock<T>(NativeHeap heap, int length) : MemoryManager<T>, IMemoryOwner<T>
    where T : unmanaged
{
    private const int Owned = 1;
    private const int OnePin = 2;

    private readonly T* _start = (T*)heap.Alloc((nuint)length * (nuint)sizeof(T));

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

    public override Span<T> GetSpan()
    {
        ThrowIfDisposed(Volatile.Read(ref _holds));
        return new Span<T>(_start, length);
    }

    public override MemoryHandle Pin(int elementIndex = 0)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan((uint)elementIndex, (uint)length, nameof(elementIndex));
        heap.Hold();
        for (int holds = _holds; (holds & Owned) != 0; holds = _holds)
        {
            if (Interlocked.CompareExchange(ref _holds, holds + OnePin, holds) == holds)
                return new MemoryHandle(_start + elementIndex, pinnable: this);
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
                heap.Return(_start);
            heap.LetGo();
            return;
        }
    }

    /// <summary>The base class's also calls into the runtime, to suppress a finalizer that is not there.</summary>
    public void Dispose()
    {
        if (Interlocked.CompareExchange(ref _holds, 0, Owned) == Owned || Interlocked.And(ref _holds, ~Owned) == Owned)
            heap.Return(_start);
    }

    protected override void Dispose(bool disposing) => Dispose();

    private void ThrowIfDisposed(int holds)
    {
        ObjectDisposedException.ThrowIf(heap.IsDisposed, heap);
        ObjectDisposedException.ThrowIf((holds & Owned) == 0, typeof(IMemoryOwner<T>));
    }
}
