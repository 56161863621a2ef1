using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;

namespace MallocShim.Core.Courses.Placement;

/// <summary>
/// The lowest-addressed free block that fits. Segments that lie close together share a zone, so there is one zone
/// for the program break and at most one for each mapping. Zones are in address order, and never overlap.
/// </summary>
internal unsafe struct FirstFit : IPlacement
{
    // A zone's tables also cover the gaps between its segments, so a segment further away than this starts a new zone.
    private const nuint WidestGap = 16 * Bytes.MiB;

    private SideList<AddressZone> _zones;

    public static Policy Policy => Policy.FirstFit;

    /// <summary>Extends the index to a range of addresses, so that adding a block there cannot fail.</summary>
    public bool Cover(byte* start, byte* end, ref SideMemory memory)
    {
        nuint index = 0;
        while (index < _zones.Count && _zones.Items[index].Start < end)
            index++;

        // Zones remain when the heap shrinks, so one may start inside the range. Extend it, then cover the part below
        // it.
        if (index > 0 && _zones.Items[index - 1].Start > start)
        {
            byte* covered = _zones.Items[index - 1].Start;
            return _zones.Items[index - 1].ExtendTo(end, ref memory) && Cover(start, covered, ref memory);
        }

        if (index > 0 && start <= _zones.Items[index - 1].End + WidestGap)
            return _zones.Items[index - 1].ExtendTo(end, ref memory);

        AddressZone zone;
        Bytes.Clear(&zone, (nuint)sizeof(AddressZone));
        zone.Open(start);
        if (!_zones.MakeRoom(ref memory) || !zone.ExtendTo(end, ref memory))
            return false;
        Bytes.Copy(&zone, _zones.Insert(index), (nuint)sizeof(AddressZone));
        return true;
    }

    [MethodImpl(AggressiveInlining)]
    public readonly void Add(Block block, nuint size, bool keepsPlace) => ZoneOf(block)->Add(block, size);

    public readonly bool IsSmall(nuint size) => size < Block.ShortcutLimit;

    [MethodImpl(AggressiveInlining)]
    public readonly void AddSmall(Block block, nuint size) => ZoneOf(block)->Add(block, size);

    [MethodImpl(AggressiveInlining)]
    public readonly void Remove(Block block, nuint size) => ZoneOf(block)->Remove(block);

    [MethodImpl(AggressiveInlining)]
    public readonly Block Find(nuint size) => Find(size, willLeave: true);

    /// <inheritdoc cref="AddressZone.Find"/>
    [MethodImpl(AggressiveInlining)]
    public readonly Block Find(nuint size, bool willLeave)
    {
        for (AddressZone* zone = _zones.Items; zone < _zones.End; zone++)
        {
            Block block = zone->Find(size, willLeave);
            if (block.Exists)
                return block;
        }
        return Block.None;
    }

    [MethodImpl(AggressiveInlining)]
    public readonly Block TakeExact(nuint size) =>
        _zones.Count != 0 && IsSmall(size) ? _zones.Items->TakeExact(size) : Block.None;

    public readonly bool Visit<TVisitor>(nuint minSize, ref TVisitor visitor)
        where TVisitor : struct, IBlockVisitor
    {
        for (AddressZone* zone = _zones.Items; zone < _zones.End; zone++)
        {
            if (!zone->Visit(minSize, ref visitor))
                return false;
        }
        return true;
    }

    [MethodImpl(AggressiveInlining)]
    private readonly AddressZone* ZoneOf(Block block)
    {
        AddressZone* zone = _zones.Items;
        while (block.Address >= zone->End)
            zone++;
        return zone;
    }
}
