using System.Numerics;

namespace MallocShim.Cli.Replaying;

/// <summary>One heap over time, for the page. Its size does not depend on the trace's.</summary>
internal sealed record Timeline(string Policy)
{
    /// <summary>The call after which the most bytes were live.</summary>
    public long PeakCall { get; set; }

    public long PeakHeapBytes { get; set; }

    public List<CurvePoint> Curve { get; } = [];

    public List<Snapshot> Snapshots { get; } = [];
}

internal sealed record CurvePoint(long Call, long LiveBytes, long HeapBytes, double FreeShare);

/// <summary>A heap at one moment.</summary>
/// <param name="Call">How many calls had been made.</param>
/// <param name="CellBytes">The span of each cell.</param>
/// <param name="Cells">How much of each cell is in use, from 0 to 255, in address order.</param>
/// <param name="HoleCounts">The number of free blocks, by the power of two at or below their size.</param>
/// <param name="HoleBytes">Their bytes, likewise.</param>
internal sealed record Snapshot(long Call, long CellBytes, byte[] Cells, long[] HoleCounts, long[] HoleBytes)
{
    private const int MostCells = 8192;
    private const long Header = 8;

    // A wider gap lies between two mappings, and is no part of the heap.
    private const ulong WidestPadding = 256 << 10;

    public static Snapshot Of(long call, IReadOnlyList<HeapBlock> blocks)
    {
        var spans = Lay(blocks);
        long length = blocks.Count == 0 ? 0 : spans.Last().End;
        long cellBytes = Math.Max(8, (length + MostCells - 1) / MostCells);
        var used = new long[(length + cellBytes - 1) / cellBytes];
        int powers = blocks.Where(block => block.IsFree).Select(block => BitOperations.Log2((ulong)block.Size) + 1)
            .DefaultIfEmpty().Max();
        var snapshot = new Snapshot(call, cellBytes, new byte[used.Length], new long[powers], new long[powers]);
        foreach ((HeapBlock block, long start, long end) in spans)
        {
            if (block.IsFree)
            {
                snapshot.HoleCounts[BitOperations.Log2((ulong)block.Size)]++;
                snapshot.HoleBytes[BitOperations.Log2((ulong)block.Size)] += block.Size;
                continue;
            }

            for (long cell = start / cellBytes; cell * cellBytes < end; cell++)
                used[cell] += Math.Min(end, (cell + 1) * cellBytes) - Math.Max(start, cell * cellBytes);
        }

        for (int cell = 0; cell < used.Length; cell++)
            snapshot.Cells[cell] = (byte)(255 * used[cell] / Math.Min(cellBytes, length - (cell * cellBytes)));
        return snapshot;
    }

    /// <summary>
    /// Gives each block its offsets, with its header if it has one, as though the heap were in one piece.
    /// </summary>
    private static IEnumerable<(HeapBlock Block, long Start, long End)> Lay(IReadOnlyList<HeapBlock> blocks)
    {
        long offset = 0;
        ulong previousEnd = 0;
        foreach (HeapBlock block in blocks)
        {
            long gap = block.Address - previousEnd <= WidestPadding ? (long)(block.Address - previousEnd) : Header;
            yield return (block, offset + gap - Math.Min(gap, Header), offset += gap + block.Size);
            previousEnd = block.Address + (ulong)block.Size;
        }
    }
}
