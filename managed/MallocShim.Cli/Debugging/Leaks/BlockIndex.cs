using System.Runtime.InteropServices;

namespace MallocShim.Cli.Debugging.Leaks;

/// <summary>
/// Finds the block that a word points to, in constant time. For each GiB that has blocks, a table gives the first block
/// that does not end before each 4 KiB of it.
/// </summary>
internal sealed class BlockIndex
{
    public const int None = -1;

    private const int AddressBits = 48, TableBits = 30, StepBits = 12, Steps = 1 << (TableBits - StepBits);

    private readonly int[]?[] _tables = new int[]?[1 << (AddressBits - TableBits)];
    private readonly ulong[] _ends;

    /// <summary>Sorts the blocks by address, and keeps the list.</summary>
    public BlockIndex(List<LiveBlock> blocks)
    {
        Blocks = blocks;
        _ends = [.. blocks.Select(block => block.Start + block.Size)];
        _ends.AsSpan().Sort(CollectionsMarshal.AsSpan(blocks));
        for (int block = 0; block < _ends.Length; block++)
        {
            for (ulong table = blocks[block].Start >> TableBits; table <= _ends[block] >> TableBits; table++)
                _tables[table] ??= NewTable(table << TableBits, block);
        }
    }

    public List<LiveBlock> Blocks { get; }

    /// <summary>
    /// The block's place in <see cref="Blocks"/>. An address inside it counts, and so does the one just past its end. A
    /// tag in the word's top 16 bits is ignored.
    /// </summary>
    public int Find(ulong word)
    {
        ulong address = word & ((1UL << AddressBits) - 1);
        if (_tables[address >> TableBits] is not { } table)
            return None;

        ulong step = (address >> StepBits) % Steps;
        (int low, int high) = (table[step], table[step + 1]);
        while (low < high)
        {
            int middle = low + ((high - low) / 2);
            (low, high) = _ends[middle] < address ? (middle + 1, high) : (low, middle);
        }
        return low < _ends.Length && Blocks[low].Start <= address ? low : None;
    }

    private int[] NewTable(ulong start, int block)
    {
        int[] table = new int[Steps + 1];
        for (int step = 0; step <= Steps; step++)
        {
            while (block < _ends.Length && _ends[block] < start + ((ulong)step << StepBits))
                block++;
            table[step] = block;
        }
        return table;
    }
}
