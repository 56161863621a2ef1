using System.Buffers;
using BenchmarkDotNet.Attributes;

namespace MallocShim.Benchmarks;

/// <summary>
/// The heap's pool beside the runtime's. An operation rents a buffer, writes to it and gives it back.
/// </summary>
[MedianColumn]
public class RentSuite : IDisposable
{
    private readonly NativeHeap _heap = new();
    private readonly MemoryPool<byte> _pool;

    public RentSuite() => _pool = _heap.CreateMemoryPool();

    [Params(4096, 65536)]
    public int Bytes { get; set; }

    [Benchmark(Baseline = true)]
    public void SharedMemoryPool()
    {
        using IMemoryOwner<byte> buffer = MemoryPool<byte>.Shared.Rent(Bytes);
        buffer.Memory.Span[0] = 1;
    }

    [Benchmark]
    public void SharedArrayPool()
    {
        byte[] buffer = ArrayPool<byte>.Shared.Rent(Bytes);
        buffer[0] = 1;
        ArrayPool<byte>.Shared.Return(buffer);
    }

    [Benchmark]
    public void HeapPool()
    {
        using IMemoryOwner<byte> buffer = _pool.Rent(Bytes);
        buffer.Memory.Span[0] = 1;
    }

    [GlobalCleanup]
    public void Dispose()
    {
        _pool.Dispose();
        _heap.Dispose();
        GC.SuppressFinalize(this);
    }
}
