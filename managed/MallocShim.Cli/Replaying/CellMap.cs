namespace MallocShim.Cli.Replaying;

/// <summary>A map of a heap that may have too many blocks to list.</summary>
/// <param name="Length">The bytes that the map spans.</param>
/// <param name="CellBytes">The span of each cell.</param>
/// <param name="Used">How much of each cell is in use, from 0 to 255, in address order.</param>
internal sealed record CellMap(long Length, long CellBytes, byte[] Used)
{
    private const int MostCells = 8192;

    public static CellMap Of(IEnumerable<Extent> extents)
    {
        long length = extents.LastOrDefault().End;
        long cellBytes = Math.Max(8, (length + MostCells - 1) / MostCells);
        var used = new long[(length + cellBytes - 1) / cellBytes];
        foreach (Extent block in extents.Where(extent => !extent.IsFree))
        {
            for (long cell = block.Start / cellBytes; cell * cellBytes < block.End; cell++)
                used[cell] += Math.Min(block.End, (cell + 1) * cellBytes) - Math.Max(block.Start, cell * cellBytes);
        }

        byte ShareOf(long bytes, int cell) => (byte)(255 * bytes / Math.Min(cellBytes, length - (cell * cellBytes)));
        return new CellMap(length, cellBytes, [.. used.Select(ShareOf)]);
    }
}
