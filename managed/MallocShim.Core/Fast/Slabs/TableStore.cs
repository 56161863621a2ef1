using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Heap;
using MallocShim.Core.Courses.Placement;

namespace MallocShim.Core.Fast.Slabs;

/// <summary>
/// Holds the side tables that are freed again: slabs' states and bins' arrays. It is a best-fit heap in mappings of its
/// own, out of reach of a write past a program's block. It takes no lock, and must not move once it is open.
/// </summary>
internal unsafe struct TableStore
{
    // Each mapping is as large as all before it. The smallest holds two of the largest tables, and the largest wastes
    // little beside the 16 MiB or more of slots whose states it can hold.
    private const nuint SmallestMapping = 32 * Bytes.KiB, LargestMapping = Bytes.MiB;

    // Keeps the index small: it has lists for sizes up to a 64th of this.
    private const nuint NominalSize = 256 * Bytes.KiB;

    private BlockHeap _blocks;
    private AddressSpace _space;

    /// <summary>Every byte set aside for tables.</summary>
    public readonly nuint Size => _space.SideMemory.Size;

    /// <inheritdoc cref="SideMemory.Mappings"/>
    public readonly SideMemory.Mapping* Mappings => _space.SideMemory.Mappings;

    public void Open()
    {
        (_space.Rule, _space.HasRecord) = (SourceRule.BufferOnly, true);
        var space = (AddressSpace*)Unsafe.AsPointer(ref _space);
        _blocks.Open(space, new SplitRule(0, false), Seal.Create(space));
        _blocks.StartTracking();
    }

    /// <summary>Gives memory of at most 16 KiB that is aligned to 16 and not cleared, or null.</summary>
    [MethodImpl(NoInlining)]
    public void* Take(nuint request)
    {
        Block block = _blocks.TryAllocate(ref _blocks.Indexes.BestFit, Block.SizeFor(request));
        return block.Exists ? block.Payload : Grow() ? Take(request) : null;
    }

    /// <summary>Frees a table. Null is ignored.</summary>
    [MethodImpl(NoInlining)]
    public void Return(void* table)
    {
        var block = Block.OfPayload(table);
        ref BestFit index = ref _blocks.Indexes.BestFit;
        if (table != null && (block.Size > Block.SmallestPage || !_blocks.TryReleaseAlone(ref index, block)))
            _blocks.ReleaseWithPages(ref index, block);
    }

    /// <summary>
    /// Frees all of a table except about so many bytes at the given part, which is aligned to 16. Those stay unchanged.
    /// </summary>
    /// <returns>The table that is left.</returns>
    public void* KeepOnly(void* table, void* part, nuint length)
    {
        var block = Block.OfPayload(table);
        nuint lead = Math.Min(Bytes.Between(table, part), block.Size - Block.SizeFor(length));
        if (lead >= Block.MinSize)
        {
            block = _blocks.Split(block, lead);
            Return(table);
        }

        nuint size = Block.SizeFor(length) + (lead >= Block.MinSize ? 0 : lead);
        if (block.Size - size >= Block.MinSize)
            Return(_blocks.Split(block, size).Payload);
        return block.Payload;
    }

    /// <summary>Purges the idle pages beyond so many bytes, until the work runs out.</summary>
    public void Purge(nuint kept, ref long work) =>
        new Purging(_space.Record.Highest, Victims.Any, Bytes.Beyond((nuint)_space.Record.Tally.Dirty, kept))
            .Continue(ref _space.Record, ref _space.Record.Tally, ref work);

    public void Dispose() => _space.Dispose();

    private bool Grow()
    {
        if (!_blocks.Indexes.CanServe(Policy.BestFit)
            && !IndexBuilder.Build(ref _blocks, Policy.BestFit, NominalSize))
        {
            return false;
        }

        nuint size = Math.Min(Bytes.RoundUp(_blocks.Segments.Size + 1, SmallestMapping), LargestMapping);
        var start = (byte*)_space.SideMemory.Take(size);
        return start != null && _blocks.AddBuffer(start, size);
    }
}
