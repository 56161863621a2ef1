using System.Numerics;
using System.Runtime.Intrinsics;
using MallocShim.Core.Courses.Blocks;

namespace MallocShim.Core.Courses.Placement;

/// <summary>
/// A 16-way tree of upper bounds on block sizes, after Brent (1989), which finds the next leaf that may hold a large
/// enough block. A node's bound is never below a child's. Bounds are raised at once, but lowered lazily, when a search
/// takes a block or finds a bound stale. So removing a block for a merge costs nothing here.
/// </summary>
/// <remarks>
/// A node's 16 children fill two vectors. Updates store whole vectors, because a vector load stalls after a narrower
/// store. They go all the way to the root, because a branch to stop early would be mispredicted.
/// </remarks>
internal unsafe struct BoundTree
{
    public const nint NoLeaf = -1;

    private const nuint Fanout = 16;
    private const nuint PerVector = 8;
    private const int MaxDepth = 10;
    private const int ExactBits = 14;
    private const int RoughBits = 9;

    // Level 0 has a bound for each leaf; the top level is a single group of 16.
    private Levels _levels;
    private int _depth;

    /// <summary>The bytes needed for so many leaves.</summary>
    public static nuint SizeFor(nuint leaves) =>
        (Padded(leaves) * sizeof(short)) + (leaves <= Fanout ? 0 : SizeFor(Padded(leaves) / Fanout));

    /// <summary>
    /// Encodes a size as a 16-bit bound. It is exact below 256 KiB, and has 512 steps to each doubling above. Sizes may
    /// share a bound, because a search checks the blocks themselves.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static int BoundFor(nuint size)
    {
        nuint units = size / Block.Alignment;
        if (units < 1 << ExactBits)
            return (int)units;
        int doubling = BitOperations.Log2(units);
        return (1 << ExactBits) + ((doubling - ExactBits - 1) << RoughBits) + (int)(units >> (doubling - RoughBits));
    }

    /// <summary>Lays an empty tree over zeroed memory.</summary>
    public void Open(short* memory, nuint leaves)
    {
        _depth = 0;
        for (nuint count = leaves; ; count = Padded(count) / Fanout)
        {
            Unsafe.Add(ref _levels[0], _depth++) = (nint)memory;
            memory += Padded(count);
            if (count <= Fanout)
                return;
        }
    }

    public int BoundOf(nuint leaf) => Level(0)[leaf];

    /// <summary>Lowers a leaf's bound, and recomputes each ancestor's from its children.</summary>
    [MethodImpl(AggressiveInlining)]
    public void Tighten(nuint leaf, int bound)
    {
        Vector128<short> value = Vector128.Create((short)bound);
        int level = 0;
        do
        {
            var group = (Vector128<short>*)(Level(level) + (leaf & ~(Fanout - 1)));
            Vector128<short> place = Vector128.Create((short)(leaf % Fanout)) - Vector128<short>.Indices;
            Vector128<short> low = Vector128.ConditionalSelect(Vector128.IsZero(place), value, group[0]);
            Vector128<short> high = Vector128.ConditionalSelect(
                Vector128.Equals(place, Vector128.Create((short)PerVector)), value, group[1]);
            group[0] = low;
            group[1] = high;
            value = Largest(low, high);
            leaf /= Fanout;
        }
        while (++level != _depth);
    }

    [MethodImpl(AggressiveInlining)]
    public void Raise(nuint leaf, int bound)
    {
        if (BoundOf(leaf) >= bound)
            return;

        Vector128<short> value = Vector128.Create((short)bound);
        int level = 0;
        do
        {
            var half = (Vector128<short>*)(Level(level) + (leaf & ~(PerVector - 1)));
            *half = Vector128.Max(
                *half, value & Vector128.Equals(Vector128.Create((short)(leaf % PerVector)), Vector128<short>.Indices));
            leaf /= Fanout;
        }
        while (++level != _depth);
    }

    /// <summary>Whether every bound from the leaf to the root is at least <c>need</c>.</summary>
    public bool Admits(nuint leaf, int need)
    {
        for (int level = 0; level < _depth; level++, leaf /= Fanout)
        {
            if (Level(level)[leaf] < need)
                return false;
        }
        return true;
    }

    /// <summary>
    /// The first leaf whose bound is at least <c>need</c>, or <see cref="NoLeaf"/>. The need must be positive.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public nint First(int need) => Search(_depth - 1, 0, ~0u, need);

    /// <summary>As <see cref="First"/>, among the leaves after this one.</summary>
    [MethodImpl(AggressiveInlining)]
    public nint After(nuint leaf, int need) => Search(0, leaf / Fanout, ~1u << (int)(leaf % Fanout), need);

    /// <summary>
    /// Descends into a group's first member that is in the mask <c>open</c> and has a large enough bound. If there is
    /// none, lowers the parent's stale bound, and goes on with the parent's later siblings.
    /// </summary>
    private nint Search(int level, nuint group, uint open, int need)
    {
        Vector128<short> tooSmall = Vector128.Create((short)(need - 1));
        while (true)
        {
            var bounds = (Vector128<short>*)(Level(level) + (group * Fanout));
            uint candidates = open & Vector128.NarrowWithSaturation(
                    Vector128.GreaterThan(bounds[0], tooSmall), Vector128.GreaterThan(bounds[1], tooSmall))
                .ExtractMostSignificantBits();
            if (candidates != 0)
            {
                group = (group * Fanout) + (uint)BitOperations.TrailingZeroCount(candidates);
                if (--level < 0)
                    return (nint)group;
                open = ~0u;
            }
            else
            {
                if (++level == _depth)
                    return NoLeaf;
                Level(level)[group] = Largest(bounds[0], bounds[1]).ToScalar();
                open = ~1u << (int)(group % Fanout);
                group /= Fanout;
            }
        }
    }

    /// <summary>The largest of 16 bounds, in every lane of a vector.</summary>
    [MethodImpl(AggressiveInlining)]
    private static Vector128<short> Largest(Vector128<short> low, Vector128<short> high)
    {
        Vector128<short> most = Vector128.Max(low, high);
        most = Vector128.Max(most, Vector128.Shuffle(most.AsInt32(), Vector128.Create(2, 3, 0, 1)).AsInt16());
        most = Vector128.Max(most, Vector128.Shuffle(most.AsInt32(), Vector128.Create(1, 0, 3, 2)).AsInt16());
        return Vector128.Max(most, Vector128.Shuffle(most, Vector128.Create(1, 0, 3, 2, 5, 4, 7, 6)));
    }

    private static nuint Padded(nuint count) => (count + Fanout - 1) / Fanout * Fanout;

    [MethodImpl(AggressiveInlining)]
    private short* Level(int level) => (short*)Unsafe.Add(ref _levels[0], (nint)(uint)level);

    [InlineArray(MaxDepth)]
    private struct Levels
    {
        private nint _first;
    }
}
