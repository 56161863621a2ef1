namespace MallocShim.Cli.Replaying;

/// <summary>A map that lists a heap's blocks. It has a list for each field, which keeps the page small.</summary>
/// <param name="Starts">Each block's offset, in address order.</param>
/// <param name="Sizes">Its size, with its header.</param>
/// <param name="Slots">
/// The trace's slot for a live block, or −1 for a hole. The free slots of a slab are many, so n of them in a row are
/// one entry, with −n here.
/// </param>
internal sealed record BlockMap(List<long> Starts, List<long> Sizes, List<int> Slots)
{
    public static BlockMap Of(IEnumerable<Extent> extents, Dictionary<nuint, int> slotsByAddress)
    {
        var map = new BlockMap([], [], []);
        Extent previous = default;
        foreach (Extent block in extents)
        {
            if (block.IsFree && previous.IsFree && previous.Size == block.Size
                && previous.Address + (nuint)previous.Size == block.Address)
            {
                map.Sizes[^1] += block.Size;
                map.Slots[^1]--;
            }
            else
            {
                map.Starts.Add(block.Start);
                map.Sizes.Add(block.Size);
                map.Slots.Add(block.IsFree ? -1 : slotsByAddress[block.Address]);
            }
            previous = block;
        }
        return map;
    }
}
