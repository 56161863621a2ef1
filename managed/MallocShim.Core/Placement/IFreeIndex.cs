using MallocShim.Core.Blocks;

namespace MallocShim.Core.Placement;

/// <summary>A set of free blocks. A block's size must not change while it is in one.</summary>
internal interface IFreeIndex
{
    /// <param name="block">A free block.</param>
    /// <param name="size">Its size.</param>
    /// <param name="keepsPlace">
    /// Whether it is the block that was removed last, after a split or grown at its end.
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
    /// A shortcut, to be inlined: unlists and gives the block that <see cref="Find"/> would, if that has exactly
    /// this size and is at hand. Otherwise none.
    /// </summary>
    Block TakeExact(nuint size);

    /// <summary>Whether a block is small enough for <see cref="AddSmall"/>. No large one is.</summary>
    bool IsSmall(nuint size);

    /// <summary>A shortcut for <see cref="IFreeIndex.Add"/> that makes no call.</summary>
    void AddSmall(Block block, nuint size);

    /// <summary>Shows the visitor every block of at least this size.</summary>
    /// <returns>False if the visitor stopped, or if the index contradicts itself.</returns>
    bool Visit<TVisitor>(nuint minSize, ref TVisitor visitor)
        where TVisitor : struct, IBlockVisitor;
}
