using System.Buffers;

namespace MallocShim.Tests;

/// <summary><see cref="NativeHeap.Reset"/> and <see cref="NativeHeap.Trim"/>.</summary>
internal sealed unsafe class ResetTests
{
    [Test]
    public void AResetMakesEveryPointerBad([Values] Policy policy)
    {
        using var heap = new NativeHeap(policy);
        nuint[] blocks = [.. Enumerable.Range(0, 22).Select(bits => (nuint)heap.Alloc((nuint)1 << bits))];
        heap.Reset();
        Assert.That((heap.GetStatistics().LiveBytes, heap.Verify()), Is.EqualTo((0, true)));
        foreach (nuint block in blocks)
            Assert.That(() => heap.Free((void*)block), Throws.ArgumentException);
    }

    [Test]
    public void ABlockRentedBeforeAResetCannotReachTheOneThatHasItsPlace([Values] Policy policy)
    {
        using var heap = new NativeHeap(policy);
        IMemoryOwner<byte> old = heap.Rent<byte>(100);
        Memory<byte> memory = old.Memory;
        using HeapBufferWriter writer = heap.CreateBufferWriter();
        heap.Reset();
        using IMemoryOwner<byte> successor = heap.Rent<byte>(100);

        Assert.That(() => memory.Span.Clear(), Throws.TypeOf<ObjectDisposedException>());
        Assert.That(() => memory.Pin(), Throws.TypeOf<ObjectDisposedException>());
        Assert.That(() => writer.GetMemory(), Throws.TypeOf<ObjectDisposedException>());
        old.Dispose();
        Assert.That(heap.GetStatistics().LiveBlocks, Is.EqualTo(1));
    }

    [Test]
    public void ABlockRentedDuringAResetIsLiveOrCountsAsDisposed([Values(Policy.Fast, Policy.BestFit)] Policy policy)
    {
        using var heap = new NativeHeap(policy);
        for (int round = 0; round < 100; round++)
        {
            List<IMemoryOwner<byte>> blocks = [];
            bool hasRented = false, wasReset = false;
            var renter = new Thread(() =>
            {
                while (!Volatile.Read(ref wasReset) && blocks.Count < 20_000)
                {
                    blocks.Add(heap.Rent<byte>(16));
                    Volatile.Write(ref hasRented, true);
                }
            });
            renter.Start();
            while (!Volatile.Read(ref hasRented))
                Thread.Yield();
            heap.Reset();
            Volatile.Write(ref wasReset, true);
            renter.Join();

            // A block that was freed without its knowing would make a double free.
            Assert.That(() => blocks.ForEach(block => block.Dispose()), Throws.Nothing);
        }
    }

    [Test]
    public void APinOrDisposalForbidsAReset()
    {
        var heap = new NativeHeap();
        using (heap.Rent<byte>(100).Memory.Pin())
            Assert.That(heap.Reset, Throws.InvalidOperationException);
        Assert.That(heap.GetStatistics().LiveBlocks, Is.EqualTo(1));
        heap.Reset();
        heap.Dispose();
        Assert.That(heap.Reset, Throws.TypeOf<ObjectDisposedException>());
        Assert.That(heap.ReadEvenIfDisposed().HeapBytes, Is.Zero);
    }

    [Test]
    public void ATrimLowersResidentBytesThoughALiveBlockKeepsTheHeapLarge([Values] Policy policy)
    {
        using var heap = new NativeHeap(policy);
        IMemoryOwner<byte>[] blocks = [.. Enumerable.Range(0, 1000).Select(_ => heap.Rent<byte>(30_000))];
        Assert.That(heap.GetStatistics().ResidentBytes, Is.GreaterThan(30_000_000));
        foreach (IMemoryOwner<byte> block in blocks[..^1])
            block.Dispose();

        Assert.That(heap.Trim());
        HeapStatistics after = heap.GetStatistics();
        Assert.That(after.ResidentBytes, Is.InRange(30_000, 1 << 20));
        Assert.That(after.HeapBytes, Is.GreaterThan(25_000_000));
    }
}
