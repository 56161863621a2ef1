using System.Runtime.InteropServices;
using MallocShim.Native;

namespace MallocShim.Tests;

/// <summary>Policies and options reach the native heap, and bad ones are refused.</summary>
internal sealed unsafe class SettingTests
{
    [TestCase(Policy.FirstFit, 16, 0)]
    [TestCase(Policy.BestFit, 16, 1)]
    [TestCase(Policy.GoodFit, 0, 1)]
    [TestCase(Policy.GoodFit, 16, 2)]
    [TestCase(Policy.WorstFit, 16, 3)]
    [TestCase(Policy.LifoFit, 16, 4)]
    public void EachPolicyTakesItsOwnHole(Policy policy, int slack, int expected)
    {
        using var heap = new NativeHeap(new NativeHeapOptions { Policy = policy, Slack = slack, GrowExactly = true });
        List<nuint> holes = [];
        foreach (nuint size in (nuint[])[1500, 1000, 1016, 9000, 1200])
        {
            holes.Add((nuint)heap.Alloc(size));
            heap.Alloc(1);
        }
        holes.ForEach(hole => heap.Free((void*)hole));
        Assert.That(holes.IndexOf((nuint)heap.Alloc(1000)), Is.EqualTo(expected));
    }

    [TestCase(0, false, "104 live, 888 free")]
    [TestCase(0, true, "888 free, 104 live")]
    [TestCase(889, false, "1000 live")]
    public void ASplitFollowsTheSettings(int threshold, bool tail, string layout)
    {
        using var heap = new NativeHeap(
            new NativeHeapOptions
            {
                Policy = Policy.BestFit,
                SplitThreshold = threshold,
                HandOutTail = tail,
                GrowExactly = true,
            });
        heap.Free(heap.Alloc(1000));
        heap.Alloc(100);
        Assert.That(
            string.Join(", ", heap.GetBlocks().Select(block => $"{block.Size} {(block.IsFree ? "free" : "live")}")),
            Is.EqualTo(layout));
    }

    [Test]
    public void TheStatisticsGiveBothFiguresForFragmentation()
    {
        using var heap = new NativeHeap(new NativeHeapOptions { Policy = Policy.BestFit, GrowExactly = true });
        nuint[] blocks = [.. ((nuint[])[104, 24, 312, 24]).Select(size => (nuint)heap.Alloc(size))];
        heap.Free((void*)blocks[0]);
        heap.Free((void*)blocks[2]);
        HeapStatistics now = heap.GetStatistics();
        Assert.That((now.HeapBytes, now.FreeShare, now.Scatter), Is.EqualTo((512, 432.0 / 512, 0.25)));
    }

    [Test]
    public void ABadArgumentIsNamed()
    {
        using var heap = new NativeHeap();
        (string Name, TestDelegate Call)[] cases =
        [
            ("options", () => _ = new NativeHeap(null!)),
            ("Policy", () => _ = new NativeHeap((Policy)99)),
            ("Limit", () => _ = new NativeHeap(new NativeHeapOptions { Limit = 0 })),
            ("Slack", () => _ = new NativeHeap(new NativeHeapOptions { Slack = -1 })),
            ("length", () => heap.Rent<int>(-1)),
        ];
        Assert.That(
            cases.Select(each => Assert.Catch<ArgumentException>(each.Call)!.ParamName),
            Is.EqualTo(cases.Select(each => each.Name)));
    }

    [TestCase(false, Architecture.X64)]
    [TestCase(true, Architecture.Arm)]
    public void AnotherPlatformIsToldWhatIsNeeded(bool isLinux, Architecture architecture) =>
        Assert.That(
            () => Loader.RuntimeFor(isLinux, architecture, "Some OS"),
            Throws.TypeOf<PlatformNotSupportedException>()
                .With.Message.Match($"needs Linux .* Some OS on {architecture}"));
}
