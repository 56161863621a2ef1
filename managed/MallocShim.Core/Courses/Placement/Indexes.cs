using System.Diagnostics.CodeAnalysis;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;

namespace MallocShim.Core.Courses.Placement;

/// <summary>The orders in which free blocks can be kept.</summary>
[Flags]
internal enum Order
{
    None = 0,
    ByAddress = 1,
    BySize = 2,

    /// <summary>Uses the same link words as <see cref="BySize"/>, so enabling this order disables that one.</summary>
    ByRecency = 4,
}

/// <summary>
/// A heap's indexes of free blocks. Only those that its policies have needed are enabled, and each of them holds every
/// free block; the others cost nothing. If just one is enabled, a caller may use it directly.
/// </summary>
internal unsafe struct Indexes : IFreeIndex
{
    public FirstFit FirstFit;
    public BestFit BestFit;
    public RecencyList Recent;

    /// <summary>How many bytes too large a block may be for good fit to stop at it.</summary>
    public nuint Slack;

    /// <summary>Good fit skips a block whose excess over the request is above the slack, but below this.</summary>
    public nuint LeastSpare;

    private Order _inUse;

    [MethodImpl(AggressiveInlining)]
    public static Order OrderFor(Policy policy) =>
        policy == Policy.FirstFit
            ? Order.ByAddress
            : policy is Policy.BestFit or Policy.WorstFit ? Order.BySize : Order.ByRecency;

    public readonly bool Has(Order order) => (_inUse & order) != 0;

    public readonly bool CanServe(Policy policy) =>
        Has(OrderFor(policy)) || (policy != Policy.FirstFit && Has(Order.ByRecency));

    [MethodImpl(AggressiveInlining)]
    public readonly bool HasOnly(Policy policy) => _inUse == OrderFor(policy);

    /// <summary>The index of one policy. The compiler reduces this to the field.</summary>
    [UnscopedRef, MethodImpl(AggressiveInlining)]
    public ref TPlacement Of<TPlacement>()
        where TPlacement : struct, IPlacement =>
        ref TPlacement.Policy == Policy.BestFit
            ? ref Unsafe.As<BestFit, TPlacement>(ref BestFit)
            : ref Unsafe.As<FirstFit, TPlacement>(ref FirstFit);

    /// <summary>
    /// Enables an index, which must already hold every free block. From here on it is kept up to date.
    /// </summary>
    public void Enable(Order order) => _inUse = order | (order == Order.ByRecency ? _inUse & ~Order.BySize : _inUse);

    /// <summary>Extends the indexes to a new range of addresses, so that adding a block there cannot fail.</summary>
    public bool Cover(byte* start, byte* end, ref SideMemory memory) =>
        !Has(Order.ByAddress) || FirstFit.Cover(start, end, ref memory);

    [MethodImpl(NoInlining)]
    public void Add(Block block, nuint size, bool keepsPlace)
    {
        if (Has(Order.BySize))
            BestFit.Add(block, size, keepsPlace);
        else if (Has(Order.ByRecency))
            Recent.Add(block, size, keepsPlace);
        if (Has(Order.ByAddress))
            FirstFit.Add(block, size, keepsPlace);
    }

    [MethodImpl(NoInlining)]
    public void Remove(Block block, nuint size)
    {
        if (Has(Order.BySize))
            BestFit.Remove(block, size);
        else if (Has(Order.ByRecency))
            Recent.Remove(block, size);
        if (Has(Order.ByAddress))
            FirstFit.Remove(block, size);
    }

    /// <summary>The block that a policy picks, or none. The caller need not take it.</summary>
    [MethodImpl(NoInlining)]
    public Block Find(Policy policy, nuint size) => policy switch
    {
        Policy.BestFit => Has(Order.BySize) ? BestFit.Find(size) : Recent.Find(size, slack: 0),
        Policy.FirstFit => FirstFit.Find(size, willLeave: false),
        Policy.WorstFit => Largest() is { Exists: true } block && block.Size >= size ? block : Block.None,
        Policy.LifoFit => Recent.Find(size, slack: nuint.MaxValue),
        _ => Recent.Find(size, Slack, LeastSpare),
    };

    /// <summary>Shows the visitor every block of at least this size, and perhaps smaller ones.</summary>
    /// <returns>False if the visitor stopped, or if the index contradicts itself.</returns>
    public bool Visit<TVisitor>(Order order, nuint minSize, ref TVisitor visitor)
        where TVisitor : struct, IBlockVisitor => order switch
        {
            Order.BySize => BestFit.Visit(minSize, ref visitor),
            Order.ByRecency => Recent.Visit(ref visitor),
            _ => FirstFit.Visit(minSize, ref visitor),
        };

    /// <summary>
    /// Shows the visitor the free blocks, through whichever enabled index is best at skipping small ones.
    /// </summary>
    public void VisitAny<TVisitor>(nuint minSize, ref TVisitor visitor)
        where TVisitor : struct, IBlockVisitor =>
        Visit(
            Has(Order.BySize) ? Order.BySize : Has(Order.ByAddress) ? Order.ByAddress : Order.ByRecency,
            minSize,
            ref visitor);

    /// <summary>
    /// The size of the largest free block, or 0. With only the index by address, this is a binary search up to
    /// <c>atMost</c>.
    /// </summary>
    public nuint LargestSize(nuint atMost)
    {
        if (_inUse != Order.ByAddress)
            return Largest() is { Exists: true } largest ? largest.Size : 0;

        nuint found = 0;
        while (found < atMost)
        {
            nuint probe = Bytes.RoundUp(found + ((atMost - found + 1) / 2), Block.Alignment);
            Block block = Find(Policy.FirstFit, probe);
            if (block.Exists)
                found = block.Size;
            else
                atMost = probe - Block.Alignment;
        }
        return found;
    }

    [MethodImpl(NoInlining)]
    private Block Largest() => Has(Order.BySize) ? BestFit.Largest() : Recent.Largest();
}
