using System.Buffers;

namespace MallocShim;

/// <summary>A heap as a <see cref="MemoryPool{T}"/>. The heap reuses freed blocks, so the pool keeps none.</summary>
internal sealed class HeapMemoryPool(NativeHeap heap) : MemoryPool<byte>
{
    private const int AnySize = -1;
    private const int UsualSize = 4096;

    private volatile bool _isDisposed;

    public override int MaxBufferSize => int.MaxValue;

    public override IMemoryOwner<byte> Rent(int minBufferSize = AnySize)
    {
        ObjectDisposedException.ThrowIf(_isDisposed, typeof(MemoryPool<byte>));
        ArgumentOutOfRangeException.ThrowIfLessThan(minBufferSize, AnySize);
        return heap.Rent<byte>(minBufferSize == AnySize ? UsualSize : minBufferSize);
    }

    protected override void Dispose(bool disposing) => _isDisposed = true;
}
