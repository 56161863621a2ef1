using MallocShim.Core.Courses.Blocks;

namespace MallocShim.Core.Courses.Placement;

/// <summary>A set of free blocks. A block's size must not change while the block is in the set.</summary>
internal interface IFreeIndex
{
    /// <param name="block">A free block.</param>
    /// <param name="size">Its size.</param>
    /// <param name="keepsPlace">
    /// Whether the block takes the position of the one that was removed last, because it is that block after a split or
    /// after growth at its end. Only the recency list uses this.
    /// </param>
    void Add(Block block, nuint size, bool keepsPlace);

    void Remove(Block block, nuint size);
}

/// <summary>A policy: an index, and its rule for which free block serves a request.</summary>
internal interface IPlacement : IFreeIndex
{
    static abstract Policy Policy { get; }

    /// <summary>
    /// The block that the policy picks among those of at least this size, or none. The caller must remove it.
    /// </summary>
    Block Find(nuint size);

    /// <summary>
    /// A shortcut, to be inlined: removes and returns the block that <see cref="Find"/> would pick, if that has exactly
    /// this size and needs no search. Otherwise returns none.
    /// </summary>
    Block TakeExact(nuint size);

    /// <summary>
    /// Whether a size is small enough for <see cref="AddSmall"/>. It is never so from <see cref="Block.ShortcutLimit"/>
    /// up.
    /// </summary>
    bool IsSmall(nuint size);

    /// <summary>A shortcut for <see cref="IFreeIndex.Add"/> that makes no call.</summary>
    void AddSmall(Block block, nuint size);

    /// <summary>Shows the visitor every block of at least this size.</summary>
    /// <returns>False if the visitor stopped, or if the index contradicts itself.</returns>
    bool Visit<TVisitor>(nuint minSize, ref TVisitor visitor)
        where TVisitor : struct, IBlockVisitor;
}
