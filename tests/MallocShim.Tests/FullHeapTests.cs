using System.Buffers;
using System.Runtime.ExceptionServices;

namespace MallocShim.Tests;

/// <summary>The forms that answer a full heap with false.</summary>
internal sealed unsafe class FullHeapTests
{
    private const int Limit = 1 << 20;

    [Test]
    public void AFullHeapGivesFalseAndNothingIsThrownInside([Values] Policy policy)
    {
        using var heap = new NativeHeap(new NativeHeapOptions { Policy = policy, Limit = Limit });
        void* small = heap.Alloc(10);
        *(byte*)small = 7;
        int thread = Environment.CurrentManagedThreadId, thrown = 0;
        void Count(object? sender, FirstChanceExceptionEventArgs error) =>
            thrown += Environment.CurrentManagedThreadId == thread ? 1 : 0;

        AppDomain.CurrentDomain.FirstChanceException += Count;
        bool[] refusals =
        [
            !heap.TryRent(Limit, out IMemoryOwner<int>? owner) && owner == null,
            !heap.TryAlloc(Limit, out void* block) && block == null,
            !heap.TryAllocZeroed(nuint.MaxValue, out block) && block == null,
            !heap.TryAlignedAlloc(Limit, 64, out block) && block == null,
            !heap.TryRealloc(small, Limit, out block) && block == null,
            !heap.TryAlignedRealloc(small, Limit, 64, out block) && block == null,
        ];
        AppDomain.CurrentDomain.FirstChanceException -= Count;

        Assert.That(refusals, Is.All.True);
        Assert.That((thrown, *(byte*)small, heap.GetStatistics().LiveBlocks), Is.EqualTo((0, 7, 1)));
    }

    [Test]
    public void ReturningABlockMakesRoomForAnother([Values] Policy policy)
    {
        using var heap = new NativeHeap(new NativeHeapOptions { Policy = policy, Limit = Limit });
        List<IMemoryOwner<int>> blocks = [];
        while (heap.TryRent(1000, out IMemoryOwner<int>? block))
            blocks.Add(block);
        Assert.That(blocks.Sum(block => block.Memory.Length * sizeof(int)), Is.InRange(Limit * 0.8, Limit));

        blocks[0].Dispose();
        Assert.That(heap.TryRent<int>(1000, out _));
    }

    [Test]
    public void MistakesStillThrow()
    {
        var heap = new NativeHeap();
        Assert.That(() => heap.TryRent<int>(-1, out _), Throws.TypeOf<ArgumentOutOfRangeException>());
        Assert.That(() => heap.TryAlignedAlloc(1, 3, out _), Throws.ArgumentException);
        Assert.That(() => heap.TryRealloc((void*)16, 1, out _), Throws.ArgumentException);
        heap.Dispose();
        Assert.That(() => heap.TryAlloc(1, out _), Throws.TypeOf<ObjectDisposedException>());
    }
}
