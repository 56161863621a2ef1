using System.Numerics;

namespace MallocShim.Cli.Replaying;

/// <summary>A heap at one moment. All sizes include the blocks' headers, as the table's do.</summary>
/// <param name="Call">How many calls had been made.</param>
/// <param name="FreeBytes">The heap's own count: its holes, and under the fast policy the padding around slabs.</param>
/// <param name="HoleCounts">The number of free blocks, by the power of two at or below their size.</param>
/// <param name="HoleBytes">Their bytes, likewise.</param>
/// <param name="LargestHole">The size of the largest.</param>
/// <param name="Blocks">The map of a short trace's heap; else null.</param>
/// <param name="Cells">The map of a long trace's heap; else null.</param>
internal sealed record Snapshot(
    long Call, long FreeBytes, long[] HoleCounts, long[] HoleBytes, long LargestHole, BlockMap? Blocks, CellMap? Cells)
{
    public static Snapshot Of(long call, ReplayHeap heap, bool withBlocks)
    {
        IEnumerable<Extent> extents = Extent.Lay(heap.Heap.GetBlocks());
        long[] holes = [.. extents.Where(extent => extent.IsFree).Select(extent => extent.Size)];
        long largest = holes.DefaultIfEmpty().Max();
        int powers = largest == 0 ? 0 : BitOperations.Log2((ulong)largest) + 1;
        long[] counts = new long[powers], bytes = new long[powers];
        foreach (long size in holes)
        {
            counts[BitOperations.Log2((ulong)size)]++;
            bytes[BitOperations.Log2((ulong)size)] += size;
        }

        return new Snapshot(
            call, heap.Heap.GetStatistics().FreeBytes, counts, bytes, largest,
            withBlocks ? BlockMap.Of(extents, heap.SlotsByAddress()) : null,
            withBlocks ? null : CellMap.Of(extents));
    }
}
