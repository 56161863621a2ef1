namespace MallocShim.Cli.Debugging.Leaks;

/// <summary>The lost blocks of one stack.</summary>
/// <param name="Stack">The stack that allocated them.</param>
/// <param name="Through">That of a directly lost block that reaches them; null if they are lost directly.</param>
/// <param name="Blocks">How many they are.</param>
/// <param name="Bytes">Their sizes together.</param>
internal sealed record LostBlocks(uint Stack, uint? Through, long Blocks, long Bytes);

/// <summary>
/// Follows pointers from the roots, as a conservative garbage collector does, and then from the blocks that are left.
/// Each block is read once.
/// </summary>
/// <remarks>
/// A lost block that no earlier one reaches is a <i>leader</i>, and owns all the lost ones that it reaches, earlier
/// leaders among them. The leaders that remain are lost directly. So a lost ring has just one of those.
/// </remarks>
internal sealed class Reachability
{
    private const int Unseen = -1, Root = -2;

    private readonly ProcessMemory _memory;
    private readonly BlockIndex _index;
    private readonly Stack<int> _pending = [];

    // For each block: one of the two above, or the block that owns it. A leader owns itself.
    private readonly int[] _owners;
    private int _leader = Root;

    private Reachability(ProcessMemory memory, List<LiveBlock> blocks)
    {
        (_memory, _index, _owners) = (memory, new BlockIndex(blocks), new int[blocks.Count]);
        Array.Fill(_owners, Unseen);
    }

    public static List<LostBlocks> FindLost(ProcessMemory memory, HeapListing listing, List<ThreadState> threads)
    {
        var search = new Reachability(memory, listing.Blocks);
        for (int block = 0; block < listing.Blocks.Count; block++)
        {
            if (listing.Blocks[block].Stack == 0)
                search.Reach(block);
        }

        Roots.Visit(memory, listing.Own, threads, search.Follow);
        search.ReadPending();
        for (int block = 0; (block = Array.IndexOf(search._owners, Unseen, block)) >= 0;)
        {
            search.Reach(search._leader = block);
            search.ReadPending();
        }
        return search.SumByStack();
    }

    private void Follow(ulong address, ReadOnlySpan<ulong> words)
    {
        foreach (ulong word in words)
        {
            if (_index.Find(word) is not BlockIndex.None and var block)
                Reach(block);
        }
    }

    private void Reach(int block)
    {
        if (_owners[block] == Unseen)
            _pending.Push(block);
        if (_owners[block] == Unseen || _owners[block] == block)
            _owners[block] = _leader;
    }

    private void ReadPending()
    {
        ProcessMemory.Visitor follow = Follow;
        while (_pending.TryPop(out int block))
            _memory.Visit(_index.Blocks[block], follow);
    }

    private List<LostBlocks> SumByStack()
    {
        // A leader is only ever owned by a later one, so going down gives each its last owner.
        for (int block = _owners.Length - 1; block >= 0; block--)
        {
            if (_owners[block] != Root)
                _owners[block] = _owners[_owners[block]];
        }

        Dictionary<(uint Stack, uint? Through), (long Blocks, long Bytes)> sums = [];
        foreach ((int block, int owner) in _owners.Index().Where(each => each.Item != Root))
        {
            int leader = _owners[owner];
            (uint, uint?) key = (_index.Blocks[block].Stack, leader == block ? null : _index.Blocks[leader].Stack);
            (long blocks, long bytes) = sums.GetValueOrDefault(key);
            sums[key] = (blocks + 1, bytes + (long)_index.Blocks[block].Size);
        }

        return
            [.. sums.Select(sum => new LostBlocks(sum.Key.Stack, sum.Key.Through, sum.Value.Blocks, sum.Value.Bytes))];
    }
}
