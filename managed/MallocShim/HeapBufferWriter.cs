using System.Buffers;

namespace MallocShim;

/// <summary>
/// A buffer that grows in a <see cref="NativeHeap"/>, as <see cref="ArrayBufferWriter{T}"/> does in an array. One
/// thread may use it at a time. Growing moves the bytes, so take no span or memory across a request for more.
/// </summary>
public sealed unsafe class HeapBufferWriter : IBufferWriter<byte>, IDisposable
{
    private readonly NativeHeap _heap;
    private RentedBlock<byte> _block;

    internal HeapBufferWriter(NativeHeap heap, int capacity) =>
        (_heap, _block) = (heap, RentedBlock<byte>.Rent(heap, capacity));

    /// <summary>How many bytes have been written.</summary>
    public int WrittenCount { get; private set; }

    /// <summary>How many bytes it can hold before it must grow.</summary>
    public int Capacity => _block.Memory.Length;

    /// <summary>The bytes that have been written.</summary>
    public ReadOnlyMemory<byte> WrittenMemory => _block.Memory[..WrittenCount];

    /// <inheritdoc cref="WrittenMemory"/>
    public ReadOnlySpan<byte> WrittenSpan => _block.GetSpan()[..WrittenCount];

    /// <inheritdoc/>
    /// <exception cref="ArgumentOutOfRangeException">The count is negative, or more than there was room
    /// for.</exception>
    public void Advance(int count)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(count);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(count, Capacity - WrittenCount);
        WrittenCount += count;
    }

    /// <inheritdoc/>
    /// <exception cref="OutOfMemoryException">It cannot grow. What was written is intact.</exception>
    public Memory<byte> GetMemory(int sizeHint = 0) => WithRoomFor(sizeHint).Memory[WrittenCount..];

    /// <inheritdoc cref="GetMemory"/>
    public Span<byte> GetSpan(int sizeHint = 0) => WithRoomFor(sizeHint).GetSpan()[WrittenCount..];

    /// <summary>Starts again at the front, and keeps the memory.</summary>
    public void ResetWrittenCount() => WrittenCount = 0;

    /// <summary>Frees the memory.</summary>
    public void Dispose() => _block.Dispose();

    private RentedBlock<byte> WithRoomFor(int sizeHint)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(sizeHint);
        long needed = WrittenCount + Math.Max(sizeHint, 1L);
        if (needed <= Capacity)
            return _block;
        if (needed > int.MaxValue)
            throw Errors.OutOfMemory($"A buffer cannot hold {needed} bytes: the most is {int.MaxValue}.");

        // The pin keeps the heap's Dispose from taking either block away during the copy.
        using MemoryHandle old = _block.Pin();
        var larger = RentedBlock<byte>.Rent(_heap, (int)Math.Clamp(2L * Capacity, needed, int.MaxValue));
        new Span<byte>(old.Pointer, WrittenCount).CopyTo(larger.GetSpan());
        _block.Dispose();
        return _block = larger;
    }
}
