using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;

namespace MallocShim.Core.Courses.Placement;

/// <summary>
/// The smallest free block that fits. Among blocks of one size, the one that was added last wins; a block is added when
/// a free, a merge or a split gives it that size.
/// </summary>
internal struct BestFit : IPlacement
{
    private SizeLists _small;
    private SizeTree _large;

    public static Policy Policy => Policy.BestFit;

    /// <inheritdoc cref="SizeLists.Open"/>
    public bool Open(nuint largestHeap, ref SideMemory memory)
    {
        _large.Open();
        return _small.Open(largestHeap, ref memory);
    }

    public readonly bool IsSmall(nuint size) => _small.Holds(size);

    [MethodImpl(AggressiveInlining)]
    public void AddSmall(Block block, nuint size) => _small.Add(block, size);

    [MethodImpl(AggressiveInlining)]
    public void Add(Block block, nuint size, bool keepsPlace)
    {
        if (_small.Holds(size))
            _small.Add(block, size);
        else
            _large.Add(block, size);
    }

    [MethodImpl(AggressiveInlining)]
    public void Remove(Block block, nuint size)
    {
        if (_small.Holds(size))
            _small.Remove(block, size);
        else
            SizeTree.Remove(block);
    }

    [MethodImpl(AggressiveInlining)]
    public Block Find(nuint size)
    {
        if (_small.Holds(size) && _small.Find(size) is { Exists: true } block)
            return block;
        return _large.Find(size);
    }

    [MethodImpl(AggressiveInlining)]
    public readonly Block TakeExact(nuint size) => _small.Holds(size) ? _small.TakeExact(size) : Block.None;

    /// <summary>The largest block, with ties broken as for the smallest; or none.</summary>
    public Block Largest()
    {
        nuint size = _large.LargestSize;
        return size != 0 ? _large.Find(size) : _small.Largest();
    }

    public bool Visit<TVisitor>(nuint minSize, ref TVisitor visitor)
        where TVisitor : struct, IBlockVisitor =>
        _small.Visit(minSize, ref visitor) && _large.Visit(minSize, ref visitor);
}
