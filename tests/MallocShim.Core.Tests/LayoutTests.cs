using MallocShim.Core.Courses.Placement;

namespace MallocShim.Core.Tests;

/// <summary>Exact layouts, small enough to check by eye. The first header lies at offset 8.</summary>
internal sealed class LayoutTests
{
    [TestCase(0, 32)]
    [TestCase(24, 32)]
    [TestCase(25, 48)]
    [TestCase(128, 144)]
    public void ABlockIsItsRequestPlusAHeaderRoundedToSixteen(int request, int size)
    {
        using var heap = new TestHeap();
        heap.Allocate(Policy.BestFit, request);
        Assert.That(heap.Size, Is.EqualTo(8 + size + 8));
    }

    [TestCase(Policy.FirstFit, 8)]
    [TestCase(Policy.BestFit, 8 + 208 + 32)]
    public void ThePolicyPicksBetweenALowLargeHoleAndAHighSmallOne(Policy policy, int expected)
    {
        using var heap = new TestHeap();
        long[] blocks = [.. ((int[])[200, 1, 100, 1]).Select(request => heap.Allocate(policy, request)!.Value)];
        heap.Free(blocks[0]);
        heap.Free(blocks[2]);
        Assert.That(heap.Allocate(policy, 50), Is.EqualTo(expected));
    }

    [Test]
    public void GrowthTakesOnlyWhatTheFreeTailLacks([Values] Policy policy)
    {
        using var heap = new TestHeap();
        heap.Free(heap.Allocate(policy, 104)!.Value);
        Assert.That((heap.Allocate(policy, 120), heap.Size), Is.EqualTo((8, 8 + 128 + 8)));
    }

    [Test]
    public void ARequestThatCannotBeMetLeavesTheHeapWhole([Values] Policy policy)
    {
        using var heap = new TestHeap(capacity: 4096);
        heap.Free(heap.Allocate(policy, 1000)!.Value);
        Assert.That((heap.Allocate(policy, 4073), heap.Size, heap.Fault), Is.EqualTo(((long?)null, 1024, "")));
        Assert.That((heap.Allocate(policy, 4072), heap.Size), Is.EqualTo((8, 4096)));
    }

    [Test]
    public void OnlyThePolicyInUseHasAnIndex([Values(Policy.FirstFit, Policy.BestFit)] Policy policy)
    {
        using var heap = new TestHeap();
        heap.Free(heap.Allocate(policy, 100)!.Value);
        Assert.That((heap.Core.LargestFreeSize, heap.Core.Indexes.HasOnly(policy)), Is.EqualTo(((nuint)112, true)));
    }
}
