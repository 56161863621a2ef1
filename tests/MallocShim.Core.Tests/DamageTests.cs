using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Placement;
using MallocShim.Core.Heaps.Inspection;

namespace MallocShim.Core.Tests;

/// <summary>The checks notice bad pointers and overwritten tags.</summary>
internal sealed unsafe class DamageTests
{
    [Test]
    public void ExactlyTheLiveBlocksPassWhateverTheirPayloadsHold([Values(1, 2, 3)] int seed)
    {
        var random = new Random(seed);
        using var heap = new TestHeap(capacity: 1 << 20);
        var live =
            Enumerable.Range(0, 400).Select(_ => heap.Allocate(Policy.BestFit, random.Next(400))!.Value).ToList();
        foreach (long offset in live.Where(_ => random.Next(3) == 0).ToList())
        {
            heap.Free(offset);
            live.Remove(offset);
        }

        // The most convincing forgery: real headers, copied to every place where a header could be.
        foreach (Block block in live.Select(heap.BlockAt))
        {
            new Span<ulong>(block.Payload, (int)block.PayloadSize / 8)
                .Fill(*(ulong*)heap.BlockAt(live[random.Next(live.Count)]).Address);
        }

        IEnumerable<long> accepted = Enumerable.Range(-64, (int)heap.Size + 128)
            .Select(offset => (long)offset)
            .Where(offset => heap.Core.IsLive(heap.BlockAt(offset)));
        Assert.That(accepted, Is.EqualTo(live));
    }

    [TestCase(8, "double free")]
    [TestCase(120, "double free")]
    [TestCase(232 + 16, "interior pointer")]
    [TestCase(232 + 1, "interior pointer")]
    [TestCase(4000, "foreign pointer")]
    [TestCase(-100, "foreign pointer")]
    public void ARefusedPointerIsExplained(int offset, string cause)
    {
        using var heap = new TestHeap();
        for (int i = 0; i < 3; i++)
            heap.Allocate(Policy.FirstFit, 100);
        heap.Free(8);
        heap.Free(120);
        Assert.That(
            TestHeap.Decode(Misuse.Explain(ref heap.Core, heap.BlockAt(offset).Payload)), Does.StartWith(cause));
    }

    [TestCase(8, "header is damaged")]
    [TestCase(120, "header is damaged")]
    [TestCase(128, "index disagrees")]
    [TestCase(136, "index disagrees")]
    [TestCase(224, "trailing size is damaged")]
    [TestCase(344, "end marker is damaged")]
    public void VerifyFindsAnOverwrittenWord(int offset, string fault)
    {
        using var heap = new TestHeap();
        for (int i = 0; i < 3; i++)
            heap.Allocate(Policy.BestFit, 100);
        heap.Free(120);
        *(ulong*)heap.BlockAt(offset).Address = 0x4141414141414141;
        Assert.That(heap.Fault, Does.Contain(fault));
    }

    [Test]
    public void VerifyFindsAFreeBlockThatTheIndexLacks()
    {
        using var heap = new TestHeap();
        heap.Free(heap.Allocate(Policy.FirstFit, 100)!.Value);
        heap.Core.Indexes.Remove(heap.BlockAt(8), 112);
        Assert.That(heap.Fault, Does.Contain("index disagrees"));
    }
}
