using System.Buffers;

namespace MallocShim;

/// <summary>A block as <see cref="Memory{T}"/>. It has no finalizer, because a span does not keep it alive.</summary>
internal sealed unsafe class RentedBlock<T>(NativeHeap heap, int length) : MemoryManager<T>
    where T : unmanaged
{
    // Zero once it is disposed.
    private nint _address = (nint)heap.Alloc((nuint)length, (nuint)sizeof(T));

    private T* Start
    {
        get
        {
            nint address = Volatile.Read(ref _address);
            ObjectDisposedException.ThrowIf(heap.IsDisposed, heap);
            ObjectDisposedException.ThrowIf(address == 0, typeof(IMemoryOwner<T>));
            return (T*)address;
        }
    }

    public override Span<T> GetSpan() => new(Start, length);

    public override MemoryHandle Pin(int elementIndex = 0)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan((uint)elementIndex, (uint)length, nameof(elementIndex));
        return new MemoryHandle(Start + elementIndex, pinnable: this);
    }

    // Native memory never moves.
    public override void Unpin()
    {
    }

    protected override void Dispose(bool disposing) => heap.Return((void*)Interlocked.Exchange(ref _address, 0));
}
