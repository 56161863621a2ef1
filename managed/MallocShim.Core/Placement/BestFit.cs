using MallocShim.Core.Blocks;
using MallocShim.Core.Os;

namespace MallocShim.Core.Placement;

/// <summary>
/// The smallest free block that fits. Among blocks of one size, the one that was listed last wins; a block is
/// listed when a free, a merge or a split gives it that size.
/// </summary>
internal struct BestFit : IPlacement
{
    private SizeLists _small;
    private SizeTree _large;

    public static Policy Policy => Policy.BestFit;

    public bool Open(ref SideMemory memory) => _small.Open(ref memory);

    [MethodImpl(AggressiveInlining)]
    public void Add(Block block, nuint size)
    {
        if (SizeLists.Holds(size))
            _small.Add(block, size);
        else
            _large.Add(block, size);
    }

    [MethodImpl(AggressiveInlining)]
    public void Remove(Block block, nuint size)
    {
        if (SizeLists.Holds(size))
            _small.Remove(block, size);
        else
            SizeTree.Remove(block);
    }

    [MethodImpl(AggressiveInlining)]
    public Block Find(nuint size)
    {
        Block block = SizeLists.Holds(size) ? _small.Find(size) : Block.None;
        return block.Exists ? block : _large.Find(size);
    }

    [MethodImpl(AggressiveInlining)]
    public readonly Block TakeExact(nuint size) => SizeLists.Holds(size) ? _small.TakeExact(size) : Block.None;

    public bool Visit<TVisitor>(nuint minSize, ref TVisitor visitor)
        where TVisitor : struct, IBlockVisitor =>
        _small.Visit(minSize, ref visitor) && _large.Visit(minSize, ref visitor);
}
