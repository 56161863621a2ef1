using System.Buffers;
using System.IO.Pipelines;
using System.Runtime.CompilerServices;

namespace MallocShim.Tests;

/// <summary>Rented blocks, the pool, and what disposal and collection do to them.</summary>
internal sealed class LifetimeTests
{
    [Test]
    public void ARentedBlockIsExactlyAsLongAsAsked([Values(0, 1, 1000)] int length)
    {
        using var heap = new NativeHeap(Policy.BestFit);
        using (IMemoryOwner<int> block = heap.Rent<int>(length))
        {
            block.Memory.Span.Fill(7);
            Assert.That(block.Memory.ToArray(), Has.Length.EqualTo(length).And.All.EqualTo(7));
        }
        Assert.That(heap.GetStatistics().LiveBlocks, Is.Zero);
    }

    [Test]
    public void ADisposedBlockCannotBeUsedOrFreedAgain()
    {
        using var heap = new NativeHeap();
        IMemoryOwner<byte> block = heap.Rent<byte>(100);
        Memory<byte> memory = block.Memory;
        block.Dispose();
        using IMemoryOwner<byte> successor = heap.Rent<byte>(100);
        block.Dispose();

        Assert.That(heap.GetStatistics().LiveBlocks, Is.EqualTo(1));
        Assert.Throws<ObjectDisposedException>(() => _ = block.Memory);
        Assert.Throws<ObjectDisposedException>(() => _ = memory.Span);
        Assert.Throws<ObjectDisposedException>(() => memory.Pin());
    }

    [Test]
    public unsafe void ADisposedHeapRefusesEverythingButDisposal()
    {
        var heap = new NativeHeap();
        IMemoryOwner<byte> block = heap.Rent<byte>(100);
        MemoryPool<byte> pool = heap.CreateMemoryPool();
        heap.Dispose();

        TestDelegate[] uses =
        [
            () => _ = block.Memory, () => pool.Rent(), () => heap.Rent<int>(1), () => heap.Alloc(1),
            () => heap.Free(null), () => heap.Realloc(null, 1), () => heap.GetStatistics(), () => heap.GetBlocks(),
            () => heap.CreateMemoryPool(), () => heap.CreateBufferWriter(),
        ];
        foreach (TestDelegate use in uses)
            Assert.Throws<ObjectDisposedException>(use);
        heap.Dispose();
        block.Dispose();
    }

    [Test]
    public unsafe void DisposingWhileOthersWorkEndsInAnException(
        [Values(Policy.BestFit, Policy.Fast)] Policy policy, [Values("rent", "zero", "move", "write")] string work)
    {
        for (int round = 0; round < 30; round++)
        {
            var heap = new NativeHeap(policy);
            Action step = work switch
            {
                "rent" => () => heap.Rent<byte>(100).Dispose(),
                "zero" => () => heap.Free(heap.AllocZeroed(900_000)),
                "move" => () => heap.Free(heap.AlignedRealloc(heap.Alloc(800_000), 900_000, 1 << 16)),
                _ => () => Double(heap.CreateBufferWriter(400_000)),
            };
            Task user = Task.Run(() =>
            {
                while (true)
                    step();
            });
            Thread.Sleep(2);
            heap.Dispose();
            Assert.ThrowsAsync<ObjectDisposedException>(() => user);
        }

        static void Double(HeapBufferWriter buffer)
        {
            buffer.Advance(buffer.Capacity);
            buffer.GetMemory();
            buffer.Dispose();
        }
    }

    [Test]
    public unsafe void APinKeepsItsBlockThroughBothDisposals()
    {
        var heap = new NativeHeap();
        IMemoryOwner<byte> first = heap.Rent<byte>(100), second = heap.Rent<byte>(5 << 20);
        MemoryHandle firstPin = first.Memory.Pin(), copy = firstPin, secondPin = second.Memory.Pin();
        first.Dispose();
        Assert.That(heap.GetStatistics().LiveBlocks, Is.EqualTo(2));
        firstPin.Dispose();
        copy.Dispose();
        Assert.That(heap.GetStatistics().LiveBlocks, Is.EqualTo(1));

        heap.Dispose();
        new Span<byte>(secondPin.Pointer, 5 << 20).Fill(7);
        Assert.That(heap.ReadEvenIfDisposed().LiveBlocks, Is.EqualTo(1));
        secondPin.Dispose();
        Assert.That(heap.ReadEvenIfDisposed().HeapBytes, Is.Zero);
    }

    [Test]
    public void ASpanOutlivesTheCollectionOfItsBlockAndHeap()
    {
        Span<int> span = RentAndForget();
        GC.Collect();
        GC.WaitForPendingFinalizers();
        Assert.That(span.Count(7), Is.EqualTo(100_000));

        [MethodImpl(MethodImplOptions.NoInlining)]
        static Span<int> RentAndForget()
        {
            Span<int> span = new NativeHeap().Rent<int>(100_000).Memory.Span;
            span.Fill(7);
            return span;
        }
    }

    [Test]
    public async Task APipeRunsOnThePool()
    {
        using var heap = new NativeHeap();
        using MemoryPool<byte> pool = heap.CreateMemoryPool();
        var pipe = new Pipe(new PipeOptions(pool));
        var sent = new byte[1 << 20];
        new Random(1).NextBytes(sent);

        using var received = new MemoryStream();
        Task reading = pipe.Reader.CopyToAsync(received);
        foreach (byte[] chunk in sent.Chunk(10_000))
            await pipe.Writer.WriteAsync(chunk);
        await pipe.Writer.CompleteAsync();
        await reading;
        await pipe.Reader.CompleteAsync();

        Assert.That(received.ToArray().SequenceEqual(sent));
        Assert.That(heap.GetStatistics(), Has.Property("PeakHeapBytes").Positive.And.Property("LiveBlocks").Zero);
    }

    [Test]
    public void ThePoolKeepsToItsContract()
    {
        using var heap = new NativeHeap();
        MemoryPool<byte> pool = heap.CreateMemoryPool();
        using IMemoryOwner<byte> block = pool.Rent();
        Assert.Throws<ArgumentOutOfRangeException>(() => pool.Rent(-2));
        pool.Dispose();
        Assert.Throws<ObjectDisposedException>(() => pool.Rent(1));
        Assert.That(block.Memory.Length, Is.EqualTo(4096));
    }
}
