using System.Numerics;
using System.Runtime.Intrinsics;

namespace MallocShim.Core.Placement;

/// <summary>
/// Finds the next leaf whose bound reaches a value: a 16-way tree of upper bounds, after Brent (1989).
/// A node's bound is never below a child's. Bounds are raised at once, but lowered only when a search finds one
/// stale, so that taking a block costs nothing here. A node's 16 children fill one cache line.
/// </summary>
internal unsafe struct BoundTree
{
    public const nint NoLeaf = -1;

    private const nuint Fanout = 16;
    private const int MaxDepth = 10;

    // Level 0 has a bound for each leaf; the top level is a single group of 16.
    private Levels _levels;
    private int _depth;

    /// <summary>The bytes needed for so many leaves.</summary>
    public static nuint SizeFor(nuint leaves) =>
        (Padded(leaves) * sizeof(int)) + (leaves <= Fanout ? 0 : SizeFor(Padded(leaves) / Fanout));

    /// <summary>Lays an empty tree over zeroed memory.</summary>
    public void Open(int* memory, nuint leaves)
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

    public void Lower(nuint leaf, int bound) => Level(0)[leaf] = bound;

    [MethodImpl(AggressiveInlining)]
    public void Raise(nuint leaf, int bound)
    {
        int level = 0;
        for (nuint index = leaf; Level(level)[index] < bound; index /= Fanout)
        {
            Level(level)[index] = bound;
            if (++level == _depth)
                return;
        }
    }

    /// <summary>Whether every bound from the leaf to the root reaches the value.</summary>
    public bool Admits(nuint leaf, int need)
    {
        for (int level = 0; level < _depth; level++, leaf /= Fanout)
        {
            if (Level(level)[leaf] < need)
                return false;
        }
        return true;
    }

    /// <summary>The first leaf whose bound reaches the need, which is at least 1; or <see cref="NoLeaf"/>.</summary>
    [MethodImpl(AggressiveInlining)]
    public nint First(int need) => Search(_depth - 1, 0, ~0u, need);

    /// <summary>As <see cref="First"/>, among the leaves after this one.</summary>
    [MethodImpl(AggressiveInlining)]
    public nint After(nuint leaf, int need) => Search(0, leaf / Fanout, ~1u << (int)(leaf % Fanout), need);

    /// <summary>Goes down at the first open member of a group that may do, and up and onward when none does.</summary>
    private nint Search(int level, nuint group, uint open, int need)
    {
        Vector128<int> tooSmall = Vector128.Create(need - 1);
        while (true)
        {
            var bounds = (Vector128<int>*)(Level(level) + (group * Fanout));
            uint candidates = Above(bounds, tooSmall) & open;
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
                Level(level)[group] = Largest(bounds);
                open = ~1u << (int)(group % Fanout);
                group /= Fanout;
            }
        }
    }

    /// <summary>One bit for each of 16 bounds that is above the limit.</summary>
    [MethodImpl(AggressiveInlining)]
    private static uint Above(Vector128<int>* bounds, Vector128<int> limit) =>
        Vector128.GreaterThan(bounds[0], limit).ExtractMostSignificantBits()
        | (Vector128.GreaterThan(bounds[1], limit).ExtractMostSignificantBits() << 4)
        | (Vector128.GreaterThan(bounds[2], limit).ExtractMostSignificantBits() << 8)
        | (Vector128.GreaterThan(bounds[3], limit).ExtractMostSignificantBits() << 12);

    [MethodImpl(AggressiveInlining)]
    private static int Largest(Vector128<int>* bounds)
    {
        Vector128<int> most = Vector128.Max(Vector128.Max(bounds[0], bounds[1]), Vector128.Max(bounds[2], bounds[3]));
        most = Vector128.Max(most, Vector128.Shuffle(most, Vector128.Create(2, 3, 0, 1)));
        return Vector128.Max(most, Vector128.Shuffle(most, Vector128.Create(1, 0, 3, 2))).ToScalar();
    }

    private static nuint Padded(nuint count) => (count + Fanout - 1) / Fanout * Fanout;

    [MethodImpl(AggressiveInlining)]
    private int* Level(int level) => (int*)Unsafe.Add(ref _levels[0], (nint)(uint)level);

    [InlineArray(MaxDepth)]
    private struct Levels
    {
        private nint _first;
    }
}
