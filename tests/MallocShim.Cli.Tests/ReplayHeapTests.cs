using System.Text;

namespace MallocShim.Cli.Tests;

/// <summary>A replay's heap is in one piece however large it grows, as a program's is.</summary>
internal sealed class ReplayHeapTests
{
    private const long Header = 8, Ends = 16;

    [Test]
    public void FirstFitPrefersTheHoleThatWasMadeFirst()
    {
        // Block 4 belongs in the first hole, which leaves the second whole for block 5.
        const long Small = (60 << 20) - Header, Large = (70 << 20) - Header;
        string trace = $"a 0 {Small}\na 1 24\na 2 {Large}\na 3 24\nf 0\nf 2\na 4 {Small}\na 5 {Large}\n";
        Assert.That(PeakHeap(trace, Policy.FirstFit), Is.EqualTo((130 << 20) + 64 + Ends));
    }

    [Test]
    public void NeighboursMergeAtAnySize([Values(Policy.FirstFit, Policy.BestFit)] Policy policy)
    {
        const long Half = (50 << 20) - Header, Whole = (100 << 20) - Header;
        string trace = $"a 0 {Half}\na 1 {Half}\nf 0\nf 1\na 2 {Whole}\n";
        Assert.That(PeakHeap(trace, policy), Is.EqualTo((100 << 20) + Ends));
    }

    private static long PeakHeap(string trace, Policy policy) =>
        Tool.Replay(Encoding.ASCII.GetBytes(trace), policy).Results[0].PeakHeapBytes;
}
