using System.Numerics;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Fast.Runs;

/// <summary>
/// A set of free runs, no two of which touch. A request gets a run that is nearly the shortest that fits, and among
/// equals the one freed last. There is a list for each length up to 16 granules and for each eighth of a doubling
/// above, with a bitmap of the lists that have runs, as in TLSF. It takes no lock.
/// </summary>
internal unsafe struct RunPool
{
    // The last list holds all runs from nearly 4 GiB up.
    private const int ListCount = 128, ListsPerDoubling = 8;

    // A request's own list may have runs that are too short. This bounds the search there.
    private const int MostLooks = 8;

    private fixed ulong _listsInUse[ListCount / 64];
    private GranuleMap* _map;
    private byte _number;
    private fixed ulong _lists[ListCount];

    public nuint Size { get; private set; }

    public nuint Count { get; private set; }

    /// <summary>A run from the list of the greatest lengths that has any, or null.</summary>
    public Run* Longest =>
        ListAt((nuint)(_listsInUse[1] != 0 ? 64 + ulong.Log2(_listsInUse[1]) : ulong.Log2(_listsInUse[0])))->First;

    /// <summary>The size of the longest run, or 0.</summary>
    public nuint LongestSize
    {
        get
        {
            nuint size = 0;
            Ring<Run>* list = ListAt(Longest != null ? IndexOf(Longest->Granules) : 0);
            for (Run* run = Longest; run != null; run = run->Granules < 2 * ListsPerDoubling ? null : list->After(run))
                size = Math.Max(size, run->Size);
            return size;
        }
    }

    /// <summary>Readies a zeroed pool. Each pool over one map has its own number, which is not 0.</summary>
    public void Open(GranuleMap* map, byte number)
    {
        _map = map;
        _number = number;
    }

    /// <summary>A free run that is long enough, or null. It stays in the pool.</summary>
    [MethodImpl(NoInlining)]
    public Run* Find(int granules)
    {
        nuint index = IndexOf(granules);
        Run* run = ListAt(index)->First;
        if (run != null && (run->Granules >= granules || (run = Search(ListAt(index), granules)) != null))
            return run;

        ulong longer = index < 64 ? _listsInUse[0] & (~1UL << (int)index) : 0;
        if (longer != 0)
            return ListAt((uint)BitOperations.TrailingZeroCount(longer))->First;
        longer = index < 64 ? _listsInUse[1] : _listsInUse[1] & (~1UL << (int)index);
        return longer != 0 ? ListAt(64 + (uint)BitOperations.TrailingZeroCount(longer))->First : null;
    }

    /// <summary>The pool's run that starts at the end of another run, or null.</summary>
    [MethodImpl(AggressiveInlining)]
    public readonly Run* StartingAt(byte* address) =>
        _map->RunAt(address) is var run && run != null && run->FreeIn == _number ? run : null;

    /// <summary>The pool's run that ends at the start of another run, or null.</summary>
    [MethodImpl(AggressiveInlining)]
    public readonly Run* EndingAt(byte* address) =>
        _map->RunAt(address - 1) is var last && last != null && last->FreeIn == _number
            ? _map->RunAt(last->Start)
            : null;

    /// <summary>Takes a free run out of the pool, and puts back all but its first granules.</summary>
    [MethodImpl(NoInlining)]
    public Run* Cut(Run* run, int granules)
    {
        int spare = run->Granules - granules;
        Run* last = Unlist(run);
        run->Granules = granules;
        if (spare != 0)
            List(_map->NewRun(run->End, spare), last);
        return run;
    }

    /// <summary>As <see cref="Cut"/>, but the granules start at a later address, and those before stay free.</summary>
    public Run* CutAt(Run* run, byte* start, int granules)
    {
        if (start == run->Start)
            return Cut(run, granules);
        int lead = Run.GranulesFor(Bytes.Between(run->Start, start));
        Cut(run, lead + granules)->Granules = lead;
        Run* taken = _map->NewRun(start, granules);
        Add(run);
        return taken;
    }

    /// <summary>Makes a run free, and merges it with its neighbours in this pool.</summary>
    /// <returns>The merged run.</returns>
    [MethodImpl(NoInlining)]
    public Run* Add(Run* run)
    {
        Invariant.Holds(run->FreeIn == 0 && run->Granules > 0, "only a run in use is freed"u8);
        Run* after = StartingAt(run->End), before = EndingAt(run->Start);
        Run* last = after != null ? Unlist(after) : _map->RunAt(run->End - 1);
        run->Granules += after != null ? after->Granules : 0;
        if (before != null)
        {
            Unlist(before);
            before->Granules += run->Granules;
            run = before;
        }
        List(run, last);
        return run;
    }

    [MethodImpl(AggressiveInlining)]
    private static nuint IndexOf(int granules)
    {
        int shift = BitOperations.Log2((uint)granules | ListsPerDoubling) - 3;
        return Math.Min((uint)((shift * ListsPerDoubling) + (granules >> shift)), ListCount - 1);
    }

    /// <summary>It turns the list, so that the next search sees other runs.</summary>
    [MethodImpl(NoInlining)]
    private static Run* Search(Ring<Run>* list, int granules)
    {
        for (int looks = 0; looks < MostLooks && list->First->Granules < granules; looks++)
            list->Rotate();
        return list->First->Granules >= granules ? list->First : null;
    }

    [MethodImpl(AggressiveInlining)]
    private void List(Run* run, Run* last)
    {
        nuint index = IndexOf(run->Granules);
        ListAt(index)->Prepend(run);
        _listsInUse[index / 64] |= 1UL << (int)index;
        last->Start = run->Start;
        last->FreeIn = run->FreeIn = _number;
        (Size, Count) = (Size + run->Size, Count + 1);
    }

    /// <returns>The record of the run's last granule.</returns>
    [MethodImpl(AggressiveInlining)]
    private Run* Unlist(Run* run)
    {
        nuint index = IndexOf(run->Granules);
        ListAt(index)->Remove(run);
        if (ListAt(index)->First == null)
            _listsInUse[index / 64] &= ~(1UL << (int)index);
        Run* last = _map->RunAt(run->End - 1);
        last->FreeIn = run->FreeIn = 0;
        (Size, Count) = (Size - run->Size, Count - 1);
        return last;
    }

    private Ring<Run>* ListAt(nuint index) => (Ring<Run>*)Unsafe.AsPointer(ref _lists[index]);
}
