using System.Diagnostics.CodeAnalysis;
using System.Numerics;

namespace MallocShim.Core.Slabs;

/// <summary>Free runs by length: a list for each up to 32 granules, then eight lists to each doubling.</summary>
internal unsafe struct FreeRuns
{
    private const int ListCount = 64;
    private const int ExactLists = 32;

    // A list of several lengths is searched only so far.
    private const int MostTries = 4;

    private ulong _listsInUse;
    private Lists _lists;

    public nuint Count { get; private set; }

    /// <summary>One of the longest, or null.</summary>
    public Run* Longest => ListAt(BitOperations.Log2(_listsInUse)).First;

    [MethodImpl(AggressiveInlining)]
    public void Add(Run* run)
    {
        int index = IndexOf(run->Granules);
        ListAt(index).Prepend(run);
        _listsInUse |= 1UL << index;
        Count++;
    }

    [MethodImpl(AggressiveInlining)]
    public void Remove(Run* run)
    {
        int index = IndexOf(run->Granules);
        ListAt(index).Remove(run);
        if (ListAt(index).First == null)
            _listsInUse &= ~(1UL << index);
        Count--;
    }

    /// <summary>A close fit, the one freed last among equals; or null. It stays listed.</summary>
    public Run* Find(int granules)
    {
        int index = IndexOf(granules);
        Run* run = ListAt(index).First;
        for (int tries = 0; run != null && tries < MostTries; tries++, run = ListAt(index).After(run))
        {
            if (run->Granules >= granules)
                return run;
        }

        ulong longer = _listsInUse & (~1UL << index);
        return longer != 0 ? ListAt(BitOperations.TrailingZeroCount(longer)).First : null;
    }

    [MethodImpl(AggressiveInlining)]
    private static int IndexOf(int granules)
    {
        if (granules < ExactLists)
            return granules;
        int doubling = BitOperations.Log2((uint)granules);
        return Math.Min((8 * (doubling - 2)) + (granules >> (doubling - 3)), ListCount - 1);
    }

    [UnscopedRef, MethodImpl(AggressiveInlining)]
    private ref RunList ListAt(int index) => ref Unsafe.Add(ref _lists[0], (nuint)(uint)index);

    [InlineArray(ListCount)]
    private struct Lists
    {
        private RunList _first;
    }
}
