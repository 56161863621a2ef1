using System.Diagnostics.CodeAnalysis;
using MallocShim.Core.Blocks;
using MallocShim.Core.Os;

namespace MallocShim.Core.Placement;

/// <summary>
/// The indexes of the policies that a heap has been asked for. Each holds every free block. The others cost nothing,
/// and a caller that sees only one in use can go to it directly.
/// </summary>
internal unsafe struct Indexes : IFreeIndex
{
    public FirstFit FirstFit;
    public BestFit BestFit;

    private uint _inUse;

    private readonly Policy AnyInUse => Has(Policy.BestFit) ? Policy.BestFit : Policy.FirstFit;

    public readonly bool Has(Policy policy) => (_inUse & Bit(policy)) != 0;

    public readonly bool HasOnly(Policy policy) => _inUse == Bit(policy);

    /// <summary>The index of one policy. The compiler reduces this to the field.</summary>
    [UnscopedRef, MethodImpl(AggressiveInlining)]
    public ref TPlacement Of<TPlacement>()
        where TPlacement : struct, IPlacement =>
        ref TPlacement.Policy == Policy.BestFit
            ? ref Unsafe.As<BestFit, TPlacement>(ref BestFit)
            : ref Unsafe.As<FirstFit, TPlacement>(ref FirstFit);

    /// <summary>Marks a policy's index as complete. From here on it is kept up to date.</summary>
    public void Enable(Policy policy) => _inUse |= Bit(policy);

    /// <summary>Makes room for the blocks of a new range of addresses.</summary>
    public bool Cover(byte* start, byte* end, ref SideMemory memory) =>
        !Has(Policy.FirstFit) || FirstFit.Cover(start, end, ref memory);

    [MethodImpl(NoInlining)]
    public void Add(Block block, nuint size)
    {
        if (Has(Policy.BestFit))
            BestFit.Add(block, size);
        if (Has(Policy.FirstFit))
            FirstFit.Add(block, size);
    }

    [MethodImpl(NoInlining)]
    public void Remove(Block block, nuint size)
    {
        if (Has(Policy.BestFit))
            BestFit.Remove(block, size);
        if (Has(Policy.FirstFit))
            FirstFit.Remove(block, size);
    }

    /// <inheritdoc cref="IPlacement.Find"/>
    [MethodImpl(NoInlining)]
    public Block Find(Policy policy, nuint size) =>
        policy == Policy.BestFit ? BestFit.Find(size) : FirstFit.Find(size);

    /// <inheritdoc cref="IPlacement.Visit"/>
    public bool Visit<TVisitor>(Policy policy, nuint minSize, ref TVisitor visitor)
        where TVisitor : struct, IBlockVisitor =>
        policy == Policy.BestFit ? BestFit.Visit(minSize, ref visitor) : FirstFit.Visit(minSize, ref visitor);

    /// <summary>Shows the visitor every free block of at least this size.</summary>
    public void VisitAny<TVisitor>(nuint minSize, ref TVisitor visitor)
        where TVisitor : struct, IBlockVisitor => Visit(AnyInUse, minSize, ref visitor);

    /// <summary>The size of the largest free block, or 0: a binary search over what any one index can find.</summary>
    public nuint LargestSize(nuint atMost)
    {
        nuint found = 0;
        while (found < atMost)
        {
            nuint probe = Bytes.RoundUp(found + ((atMost - found + 1) / 2), Block.Alignment);
            Block block = Find(AnyInUse, probe);
            if (block.Exists)
                found = block.Size;
            else
                atMost = probe - Block.Alignment;
        }
        return found;
    }

    private static uint Bit(Policy policy) => 1u << (int)policy;
}
