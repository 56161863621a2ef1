using System.Runtime.InteropServices;

namespace MallocShim.Tests;

internal sealed unsafe class ProcessHeapTests
{
    [Test]
    public void EachPolicyTakesItsOwnHole()
    {
        nuint[] blocks = [.. ((nuint[])[200, 1, 100, 1]).Select(size => (nuint)ProcessHeap.AllocFirstFit(size))];
        ProcessHeap.Free((void*)blocks[0]);
        ProcessHeap.Free((void*)blocks[2]);
        Assert.That(
            ((nuint)ProcessHeap.AllocBestFit(100), (nuint)ProcessHeap.AllocFirstFit(100)),
            Is.EqualTo((blocks[2], blocks[0])));

        Array.ForEach(blocks, block => ProcessHeap.Free((void*)block));
        Assert.That(
            () => ProcessHeap.Free((void*)blocks[0]), Throws.ArgumentException.With.Message.Contains("double free"));
        Assert.Throws<OutOfMemoryException>(() => ProcessHeap.AllocBestFit(nuint.MaxValue));
        Assert.That(ProcessHeap.GetBlocks().Select(block => block.IsFree), Is.All.True);
    }

    [Test]
    public void OursAndGlibcsGrowAtOnceWithoutOverlap()
    {
        const int Size = 1000;
        var blocks = new nuint[4][];
        Parallel.For(0, blocks.Length, thread => blocks[thread] = [.. Enumerable.Range(0, 30_000).Select(_ =>
        {
            void* block = thread % 2 == 0 ? ProcessHeap.AllocBestFit(Size) : NativeMemory.Alloc(Size);
            new Span<byte>(block, Size).Fill((byte)thread);
            return (nuint)block;
        })]);

        foreach ((int thread, nuint[] own) in blocks.Index())
        {
            Assert.That(
                own.Count(block => new Span<byte>((void*)block, Size).ContainsAnyExcept((byte)thread)), Is.Zero);
            foreach (nuint block in own)
            {
                if (thread % 2 == 0)
                    ProcessHeap.Free((void*)block);
                else
                    NativeMemory.Free((void*)block);
            }
        }

        string programBreak =
            File.ReadLines("/proc/self/maps").Single(line => line.EndsWith("[heap]", StringComparison.Ordinal));
        ulong[] range = [.. programBreak.Split(' ')[0].Split('-').Select(end => Convert.ToUInt64(end, 16))];
        Assert.That(blocks[0].Count(block => block >= range[0] && block < range[1]), Is.Zero, "The break is glibc's.");
        Assert.That((ProcessHeap.Verify(), ProcessHeap.GetStatistics().LiveBlocks), Is.EqualTo((true, 0)));
    }
}
