using MallocShim.Core.Fast.Runs;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>Resident bytes, by what they are used for.</summary>
internal struct Split
{
    /// <summary>What the program asked for, and has not freed.</summary>
    public nuint Live;

    /// <summary>Overhead of the live blocks: headers, rounding, and the unused ends of slabs.</summary>
    public nuint Rounding;

    /// <summary>Free, on a page that also has a live block.</summary>
    public nuint Pinned;

    /// <summary>Whole free pages that have not been purged.</summary>
    public nuint Kept;

    public readonly nuint Total => Live + Rounding + Pinned + Kept;

    public void Add(in Split other) =>
        (Live, Rounding, Pinned, Kept) =
            (Live + other.Live, Rounding + other.Rounding, Pinned + other.Pinned, Kept + other.Kept);
}

internal struct ClassCensus
{
    /// <summary>Zero in the entry for all the memory outside size classes.</summary>
    public nuint SlotSize;
    public nuint Slabs;
    public nuint Slots;
    public Split Split;
}

/// <summary>The part of a profile that says where the resident memory was at one moment.</summary>
internal unsafe struct Census
{
    public const int Entries = SizeClass.Count + 1;

    public nuint HeadSize;
    public long Number;
    public long Milliseconds;

    /// <summary>The process's resident set, from <c>/proc</c>; zero if that cannot be read.</summary>
    public long ResidentBytes;
    public long FileBackedBytes;

    public Split Heap;
    public nuint Tables;
    public nuint EntryCount;
    public nuint WordsPerEntry;

    /// <summary>The most that was ever resident. Only the census at exit reads it; otherwise it is zero.</summary>
    public long PeakResidentBytes;

    private Classes _classes;

    public ClassCensus* Of(SizeClass sizeClass) => (ClassCensus*)Unsafe.AsPointer(ref _classes) + sizeClass.Index;

    [InlineArray(Entries)]
    private struct Classes
    {
        private ClassCensus _first;
    }
}
