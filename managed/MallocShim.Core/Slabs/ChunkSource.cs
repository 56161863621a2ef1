using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Slabs;

/// <summary>
/// Supplies the shards with chunks: blocks of the shared heap that are cut into runs. A chunk is one granule larger
/// than its runs. So the heap's headers and links never share a granule with a slot, even after the chunk is freed.
/// </summary>
/// <remarks>The heap's lock guards every field, except for the granules in the map.</remarks>
internal unsafe struct ChunkSource
{
    // The bytes at each end of a chunk that no run uses.
    private const nuint Margin = 256;

    public SlabMap Map;
    public SharedHeap* Heap;

    // Maps each chunk's payload to its Run record.
    private AddressMap _chunks;

    public readonly nuint Count => _chunks.Count;

    /// <summary>The bytes of the chunks' blocks.</summary>
    public nuint Size { get; private set; }

    public static byte* FirstGranuleOf(Run* chunk) => Bytes.RoundUp(chunk->Start + Margin, Run.GranuleSize);

    /// <summary>The record of the chunk that a block holds, or null.</summary>
    public readonly Run* ChunkIn(Block block) =>
        _chunks.Find(block.Payload) is var entry && entry != null ? (Run*)entry->Value : null;

    /// <summary>
    /// Takes a block for the granules wanted, and sets the chunk's start and length. To fill a hole rather than grow
    /// the heap, or when memory is short, it takes fewer, but at least those needed.
    /// </summary>
    public bool TryTake(Run* chunk, int wanted, int needed, bool hasSmallSlots, out bool isFresh)
    {
        isFresh = false;
        using var held = Heap->Lock.Enter();
        ref SideMemory memory = ref Heap->Blocks.Space.SideMemory;
        if (!_chunks.MakeRoom(ref memory))
            return false;

        int inHole = (int)Math.Min(Heap->Blocks.LargestFreeSize / Run.GranuleSize, (nuint)wanted + 2) - 2;
        chunk->Granules = inHole >= Math.Max(needed, wanted / 8) ? inHole : wanted;
        Block block = Allocate(chunk->Granules, hasSmallSlots);
        if (!block.Exists)
            block = Allocate(chunk->Granules = needed, hasSmallSlots);
        if (!block.Exists)
            return false;
        if (!Map.Cover(block.Address, block.Next.Address, ref memory))
        {
            Heap->Release(block);
            return false;
        }

        block.MarkHoldsSlabs();
        _chunks.Add(block.Payload, (nuint)chunk);
        Size += block.Size;
        chunk->Start = block.Payload;
        var granules = PageRange.Inside(FirstGranuleOf(chunk), FirstGranuleOf(chunk) + chunk->Size);
        isFresh = granules.Within(Heap->Blocks.FreshPages).Size == granules.Size;
        return true;
    }

    /// <summary>
    /// Called for a new slab of small slots in fresh memory. If such slabs now fill the 2 MiB around it, that range
    /// becomes a huge page.
    /// </summary>
    public void NoteRefilled(byte* address)
    {
        byte* start = Bytes.RoundDown(address, HugePages.Size);
        if (!Map.IsFullOfSmallSlots(start))
            return;
        using var held = Heap->Lock.Enter();
        ref AddressSpace space = ref Heap->Blocks.Space;
        if (space.Segments.Holding(start) is var segment && segment != null && start + HugePages.Size <= segment->End)
            space.HugePages.Collapse(ref segment->Advised, start, ref space.SideMemory);
    }

    /// <inheritdoc cref="SharedHeap.Release"/>
    public void Release(Run* chunk, bool purge)
    {
        var block = Block.OfPayload(chunk->Start);
        using var held = Heap->Lock.Enter();

        // A write far past a slot can reach the header. The chunk is then lost, and verify names the damage.
        if (!block.HoldsSlabs(Heap->Blocks.Seal))
            return;
        _chunks.Remove(_chunks.Find(block.Payload));
        Size -= block.Size;
        Heap->Release(block, purge);
    }

    private readonly Block Allocate(int granules, bool hasSmallSlots)
    {
        Heap->Lock.AssertHeld("the caller holds the heap's lock"u8);
        nuint size = Block.SizeFor(((nuint)(granules + 1) * Run.GranuleSize) + (2 * Margin));
        ref BlockHeap blocks = ref Heap->Blocks;

        // Under a limit, the last 16th is left to plain blocks, which can serve any size. Meanwhile the partly used
        // slabs fill up.
        nuint limit = blocks.Space.Footprint.Limit;
        if (limit != 0 && Heap->UsedBytes + size + Bytes.MiB > limit - (limit / 16))
            return Block.None;

        Growth growth = hasSmallSlots && Heap->Growth != Growth.Exact ? Growth.InStepsForSmallSlots : Heap->Growth;
        Block block = blocks.Allocate(Heap->Policy, size, Block.Alignment, growth);
        if (block.Exists && hasSmallSlots && !blocks.FreshPages.IsEmpty)
            blocks.Space.AdviseReuse(block, hasSmallSlots);
        return block;
    }
}
