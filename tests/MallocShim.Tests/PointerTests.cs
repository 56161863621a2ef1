namespace MallocShim.Tests;

/// <summary>The pointer methods of a heap, under each policy.</summary>
[TestFixtureSource(nameof(Policies))]
internal sealed unsafe class PointerTests(Policy policy)
{
    private NativeHeap _heap = null!;

    private static Policy[] Policies => Enum.GetValues<Policy>();

    [SetUp]
    public void CreateHeap() => _heap = new NativeHeap(new NativeHeapOptions { Policy = policy, Limit = 8 << 20 });

    [TearDown]
    public void VerifyAndDispose()
    {
        Assert.That(_heap.Verify());
        _heap.Dispose();
    }

    [Test]
    public void BlocksAreUniqueAlignedAndListed()
    {
        nuint[] blocks =
        [
            (nuint)_heap.Alloc(0),
            (nuint)_heap.Alloc(0),
            (nuint)_heap.Alloc(10, 100),
            (nuint)_heap.Realloc(null, 2 << 20),
        ];
        Assert.That(blocks, Is.Unique.And.All.Matches<nuint>(block => block != 0 && block % 16 == 0));
        Assert.That(
            _heap.GetBlocks().Where(block => !block.IsFree).Select(block => block.Address), Is.EquivalentTo(blocks));

        foreach (nuint block in blocks)
            _heap.Free((void*)block);
        _heap.Free(null);
        Assert.That(_heap.GetStatistics().LiveBytes, Is.Zero);
    }

    [Test]
    public void AZeroedBlockIsZeroEvenInUsedMemory()
    {
        void* used = _heap.Alloc(500);
        new Span<byte>(used, 500).Fill(0xff);
        _heap.Free(used);
        Assert.That(new Span<byte>(_heap.AllocZeroed(5, 100), 500).ToArray(), Is.All.Zero);
    }

    [Test]
    public void ResizingKeepsTheBytesAndTheAlignment([Values(1, 16, 4096)] int alignment)
    {
        void* block = _heap.AlignedAlloc(100, (nuint)alignment);
        new Span<byte>(block, 100).Fill(7);
        foreach (nuint size in (nuint[])[5000, 3 << 20, 100])
        {
            block = _heap.AlignedRealloc(block, size, (nuint)alignment);
            Assert.That(
                ((nuint)block % (nuint)alignment, new Span<byte>(block, 100).Count((byte)7)),
                Is.EqualTo(((nuint)0, 100)));
        }
        _heap.AlignedFree(_heap.Realloc(block, 0));
        Assert.That(_heap.GetStatistics().LiveBlocks, Is.Zero);
    }

    [Test]
    public void ABlockIsResizedInPlaceOrNotAtAll()
    {
        void* block = _heap.Alloc(100);
        Assert.That(
            (_heap.TryResize(block, 99) == block, _heap.TryResize(block, 9 << 20) == null), Is.EqualTo((true, true)));
    }

    [Test]
    public void ExhaustionThrowsAndLosesNothing()
    {
        var block = (nuint)_heap.Alloc(100);
        *(int*)block = 7;
        Assert.Throws<OutOfMemoryException>(() => _heap.Alloc(9 << 20));
        Assert.Throws<OutOfMemoryException>(() => _heap.AllocZeroed((nuint.MaxValue / 2) + 2, 2));
        Assert.Throws<OutOfMemoryException>(() => _heap.Realloc((void*)block, nuint.MaxValue));
        Assert.Throws<OutOfMemoryException>(() => _heap.AlignedRealloc((void*)block, 9 << 20, 64));
        Assert.Throws<OutOfMemoryException>(() => _heap.Rent<long>(int.MaxValue));
        Assert.That((*(int*)block, _heap.GetStatistics().LiveBlocks), Is.EqualTo((7, 1)));
    }

    [Test]
    public void ABadPointerThrowsWithItsCause()
    {
        using var other = new NativeHeap(policy);
        var block = (nuint)_heap.AllocZeroed(100);
        Assert.That(
            () => _heap.Free((void*)(block + 16)), Throws.ArgumentException.With.Message.Contains("interior pointer"));
        Assert.That(() => _heap.Free((void*)16), Throws.ArgumentException.With.Message.Contains("foreign pointer"));
        Assert.That(() => other.Free((void*)block), Throws.ArgumentException.With.Message.Contains("foreign pointer"));
        Assert.That(
            () => { other.AlignedRealloc((void*)block, 8, 64); },
            Throws.ArgumentException.With.Message.Contains("foreign pointer"));
        Assert.That(
            () => { _heap.AlignedAlloc(8, 24); }, Throws.ArgumentException.With.Message.Contains("power of two"));

        _heap.Free((void*)block);
        Assert.That(() => _heap.Free((void*)block), Throws.ArgumentException.With.Message.Contains("double free"));
        Assert.That(
            () => { _heap.Realloc((void*)block, 8); }, Throws.ArgumentException.With.Message.Contains("double free"));
    }

    [Test]
    public void ThreadsShareTheHeap()
    {
        Parallel.For(1, 9, seed =>
        {
            var random = new Random(seed);
            for (int step = 0; step < 20_000; step++)
            {
                int size = random.Next(1, 2000);
                void* block = _heap.Alloc((nuint)size);
                new Span<byte>(block, size).Fill((byte)seed);
                if (new Span<byte>(block, size).ContainsAnyExcept((byte)seed))
                    Assert.Fail("two threads got one block");
                _heap.Free(block);
            }
        });
        Assert.That(_heap.GetStatistics().LiveBlocks, Is.Zero);
    }

    [Test]
    public void ThePointerMethodsAllocateNothingManaged()
    {
        _heap.Free(_heap.Realloc(_heap.Alloc(10), 100));
        long before = GC.GetAllocatedBytesForCurrentThread();
        for (nuint size = 0; size < 1000; size++)
            _heap.Free(_heap.Realloc(_heap.Alloc(size), 2 * size));
        Assert.That(GC.GetAllocatedBytesForCurrentThread(), Is.EqualTo(before));
    }
}
