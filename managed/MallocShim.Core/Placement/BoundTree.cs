using System.Numerics;
using System.Runtime.Intrinsics;

namespace MallocShim.Core.Placement;

/// <summary>
/// Finds the next leaf whose bound reaches a value: a 16-way tree of upper bounds, after Brent (1989).
/// A node's bound is never below a child's. Bounds are raised at once. They are lowered when a search takes a
/// block or finds one stale, so a merge costs nothing here. A node's 16 children fill one cache line.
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

    /// <summary>
    /// Lowers a leaf's bound, and each one above it as far as its children allow, with no branch to guess.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public void Tighten(nuint leaf, int bound)
    {
        int* bounds = Level(0);
        for (int level = 1; level < _depth; level++, leaf /= Fanout)
        {
            // The store comes last, or the vector loads would wait for it.
            int most =
                Math.Max(bound, Largest((Vector128<int>*)(bounds + (leaf & ~(Fanout - 1))), (int)(leaf % Fanout)));
            bounds[leaf] = bound;
            bound = most;
            bounds = Level(level);
        }
        bounds[leaf] = bound;
    }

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
                Level(level)[group] = Largest(bounds, except: -1);
                open = ~1u << (int)(group % Fanout);
                group /= Fanout;
            }
        }
    }

    /// <summary>One bit for each of 16 bounds that is above the limit.</summary>
    [MethodImpl(AggressiveInlining)]
    private static uint Above(Vector128<int>* bounds, Vector128<int> limit) =>
        Vector128.NarrowWithSaturation(
            Vector128.NarrowWithSaturation(
                Vector128.GreaterThan(bounds[0], limit), Vector128.GreaterThan(bounds[1], limit)),
            Vector128.NarrowWithSaturation(
                Vector128.GreaterThan(bounds[2], limit), Vector128.GreaterThan(bounds[3], limit)))
            .ExtractMostSignificantBits();

    [MethodImpl(AggressiveInlining)]
    private static int Largest(Vector128<int>* bounds, int except)
    {
        Vector128<int> place = Vector128.Create(except) - Vector128<int>.Indices;
        Vector128<int> most = Vector128.Max(
            Vector128.Max(Quarter(bounds, 0, place), Quarter(bounds, 1, place)),
            Vector128.Max(Quarter(bounds, 2, place), Quarter(bounds, 3, place)));
        most = Vector128.Max(most, Vector128.Shuffle(most, Vector128.Create(2, 3, 0, 1)));
        return Vector128.Max(most, Vector128.Shuffle(most, Vector128.Create(1, 0, 3, 2))).ToScalar();
    }

    [MethodImpl(AggressiveInlining)]
    private static Vector128<int> Quarter(Vector128<int>* bounds, int quarter, Vector128<int> place) =>
        Vector128.AndNot(bounds[quarter], Vector128.Equals(place, Vector128.Create(4 * quarter)));

    private static nuint Padded(nuint count) => (count + Fanout - 1) / Fanout * Fanout;

    [MethodImpl(AggressiveInlining)]
    private int* Level(int level) => (int*)Unsafe.Add(ref _levels[0], (nint)(uint)level);

    [InlineArray(MaxDepth)]
    private struct Levels
    {
        private nint _first;
    }
}
