using System.Numerics;
using MallocShim.Core.Support;

namespace MallocShim.Core.Slabs;

/// <summary>
/// Free runs, in a list for each length. The last list also holds all longer runs, which fit any request.
/// </summary>
internal unsafe struct FreeRuns
{
    private const int ListCount = (int)(Shard.LargestBlock / Run.GranuleSize);

    private ulong _listsInUse;
    private fixed ulong _lists[ListCount];

    public nuint Count { get; private set; }

    /// <summary>A run from the list of the greatest length that has any, or null.</summary>
    public Run* Longest => ListAt(BitOperations.Log2(_listsInUse))->First;

    public void Add(Run* run)
    {
        int index = Math.Min(run->Granules, ListCount) - 1;
        ListAt(index)->Prepend(run);
        _listsInUse |= 1UL << index;
        Count++;
    }

    [MethodImpl(AggressiveInlining)]
    public void Remove(Run* run)
    {
        int index = Math.Min(run->Granules, ListCount) - 1;
        ListAt(index)->Remove(run);
        if (ListAt(index)->First == null)
            _listsInUse &= ~(1UL << index);
        Count--;
    }

    /// <summary>
    /// The shortest run that fits, and among equals the one freed last; or null. The run stays in its list.
    /// </summary>
    public Run* Find(int granules) =>
        (_listsInUse & (ulong.MaxValue << (granules - 1))) is not 0 and var fits
            ? ListAt(BitOperations.TrailingZeroCount(fits))->First
            : null;

    private Ring<Run>* ListAt(int index) => (Ring<Run>*)Unsafe.AsPointer(ref _lists[(uint)index]);
}
