using MallocShim.Core.Blocks;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;

namespace MallocShim.Core.Heap;

/// <summary>
/// A best-fit heap for those side tables that are freed again. It lies in mappings of its own, out of reach of a write
/// past a program's block. It takes no lock, and must not move once it is open.
/// </summary>
internal unsafe struct TableHeap
{
    private const nuint SmallestMapping = 32 * Bytes.KiB;
    private const nuint LargestMapping = Bytes.MiB;

    // Keeps the index small: it has lists for sizes up to a 64th of this.
    private const nuint NominalSize = 256 * Bytes.KiB;

    private BlockHeap _blocks;

    /// <summary>Every byte set aside for tables.</summary>
    public readonly nuint Size => _blocks.Space.SideMemory.Size;

    public readonly nuint IdleBytes => _blocks.Space.Idle.Account.Bytes;

    public void Open() =>
        _blocks.Open(SourceRule.BufferOnly, new SplitRule(0, false), Seal.Create(Unsafe.AsPointer(ref this)));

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
        if (table != null && !_blocks.TryReleaseAlone(ref _blocks.Indexes.BestFit, Block.OfPayload(table)))
            _blocks.ReleaseIdle(ref _blocks.Indexes.BestFit, Block.OfPayload(table));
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

    /// <inheritdoc cref="Purging.Purge"/>
    public nuint Purge() => _blocks.Purge(LargestMapping);

    public void Dispose() => _blocks.Space.Dispose();

    private bool Grow()
    {
        if (!_blocks.Indexes.CanServe(Policy.BestFit)
            && !IndexBuilder.Build(ref _blocks.Indexes, Policy.BestFit, ref _blocks.Space, NominalSize))
        {
            return false;
        }

        nuint size = Math.Min(Bytes.RoundUp(_blocks.Space.Segments.Size + 1, SmallestMapping), LargestMapping);
        var start = (byte*)_blocks.Space.SideMemory.Take(size);
        return start != null && _blocks.AddBuffer(start, size);
    }
}
