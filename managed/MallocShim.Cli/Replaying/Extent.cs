namespace MallocShim.Cli.Replaying;

/// <summary>A block's place on a map.</summary>
/// <param name="Address">Its payload's address in the heap.</param>
/// <param name="Start">Its offset from the start of the map.</param>
/// <param name="Size">Its size, with its header if it has one.</param>
/// <param name="IsFree">Whether it is a hole.</param>
internal readonly record struct Extent(nuint Address, long Start, long Size, bool IsFree)
{
    private const long Alignment = 16;

    // A slab's last slot may be followed by padding, but by less than this. A wider gap lies between two mappings.
    private const ulong WidestPadding = 256 << 10;

    public long End => Start + Size;

    /// <summary>Lays blocks out in the order given, leaving out the addresses between mappings.</summary>
    public static IEnumerable<Extent> Lay(IReadOnlyList<HeapBlock> blocks)
    {
        long offset = 0;
        ulong previousEnd = 0;
        foreach (HeapBlock block in blocks)
        {
            // Every whole block is a multiple of the alignment, so what its payload lacks of one is the header. Slots
            // and blocks with mappings of their own have none.
            long header = -block.Size & (Alignment - 1);
            ulong gap = block.Address - (ulong)header - previousEnd;
            long start = offset + (gap <= WidestPadding ? (long)gap : 0);
            var extent = new Extent(block.Address, start, header + block.Size, block.IsFree);
            (offset, previousEnd) = (extent.End, block.Address + (ulong)block.Size);
            yield return extent;
        }
    }
}
