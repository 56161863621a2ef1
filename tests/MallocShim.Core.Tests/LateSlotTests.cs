using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Runs;
using MallocShim.Core.Fast.Slabs;
using MallocShim.Core.Heaps.Allocation;
using MallocShim.Core.Heaps.Inspection;

namespace MallocShim.Core.Tests;

/// <summary>An owner is preempted in the middle of a push, and its cache is drained meanwhile.</summary>
internal sealed unsafe class LateSlotTests
{
    private static readonly SizeClass s_class = new(3);

    private Allocator* _allocator;
    private ThreadCache* _cache;

    private Bin* LateBin => ThreadCache.BinOf(_cache, s_class);

    private string Fault => TestHeap.Decode(Inspector.Verify(ref *_allocator, _cache).Description);

    [SetUp]
    public void LeaveASlotInADrainedBin()
    {
        _allocator = (Allocator*)NativeMemory.AllocZeroed((nuint)sizeof(Allocator));
        _allocator->Open(new HeapOptions { PolicyNumber = HeapOptions.Fast }, SourceRule.MappingsOnly, false);
        _cache = _allocator->CacheFor(1);
        void* block = TakeOne(s_class);
        Assert.That(_allocator->IsSlot(block, out _, out SlotState* state));

        // A copy of the bin stands for what the owner had read before the drain. Its new top comes after.
        Bin seen = *LateBin;
        Drain();
        Assert.That(Bin.TryPush(&seen, block, state));
        LateBin->RaiseTop(seen.End);
        Assert.That((LateBin->Capacity, LateBin->Count, Fault), Is.EqualTo((0, 1, "")));
    }

    [TearDown]
    public void DisposeOfTheAllocator()
    {
        _allocator->Caches.Dispose();
        _allocator->Dispose();
        NativeMemory.Free(_allocator);
    }

    [Test]
    public void TheSlotDoesNotCountAsLive() => Assert.That(Read().LiveBlocks, Is.EqualTo((nuint)0));

    [Test]
    public void TheNextDrainTakesTheSlot()
    {
        Drain();
        Assert.That((Read().Slabs, Fault), Is.EqualTo(((nuint)0, "")));
    }

    [Test]
    public void AMoveToAnotherShardGivesTheSlotBack()
    {
        CollisionsOf(ref *_cache) = 1000;
        void* other = TakeOne(new SizeClass(0));
        Assert.That((LateBin->Array == null, _allocator->TryFree(_cache, other)), Is.EqualTo((true, true)));
        Drain();
        Assert.That((Read().Slabs, Fault), Is.EqualTo(((nuint)0, "")));
    }

    [Test]
    public void TheVerifierSeesTheSlotGoMissing()
    {
        LateBin->RaiseTop(LateBin->First);
        Assert.That(Fault, Does.Contain("in no cache"));
    }

    [Test]
    public void TheVerifierAllowsForASlotThatAnotherThreadMayHaveInHand()
    {
        LateBin->RaiseTop(LateBin->First);
        Assert.That(Inspector.Verify(ref *_allocator, _allocator->CacheFor(2)).Exists, Is.False);
    }

    [UnsafeAccessor(UnsafeAccessorKind.Field, Name = "_collisions")]
    private static extern ref int CollisionsOf(ref ThreadCache cache);

    private void* TakeOne(SizeClass sizeClass)
    {
        PageRange fresh;
        var order = new SlotOrder(sizeClass, sizeClass.SlotSize, 16, &fresh);
        return _cache->Refill(ref order);
    }

    private void Drain()
    {
        ref CacheRegistry caches = ref _allocator->Caches;
        using var held = caches.Lock.Enter();
        caches.Drain(caches.First, caches.End, caller: null, idleOnly: false);
    }

    private Statistics Read()
    {
        Inspector.Read(ref *_allocator, _cache, out Statistics now);
        return now;
    }
}
