using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Base.Memory;

/// <summary>
/// The one record of a heap's free pages. Each page is <i>in use</i>, <i>dirty</i> or <i>fresh</i>:
/// <code>
///   in use --Release--> dirty --purge--> fresh          dirty or fresh --Take--> in use
/// </code>
/// Whoever frees whole pages releases them: a run, the pages between a slab's live slots, or those inside an exact
/// policy's free block. Whoever hands a page out, or writes to it, must take it first, because a dirty page may be
/// purged at any moment. To release late is safe, and so is to release or take twice.
/// </summary>
/// <remarks>
/// The bits are in a list of <see cref="Region"/>s, which never move or go away. Each has its own lock, so a purge
/// holds up only a thread that wants pages of that very region. Methods that find a region by its address need the lock
/// of the <see cref="AddressSpace"/>; those that are given the region of a range's start need none.
/// </remarks>
internal unsafe struct PageRecord
{
    public HugePages HugePages;

    /// <summary>For the holder of the address space's lock.</summary>
    public PageTally Tally;

    /// <summary>Set when a tally has passed a mark, or much else has changed. It is a hint.</summary>
    public bool IsReviewDue;

    private AddressMap _regions;
    private nint _highest;

    public Region* Highest => (Region*)Volatile.Read(ref _highest);

    /// <summary>The region of an address, or null.</summary>
    public readonly Region* RegionOf(byte* address) =>
        _regions.Find(Bytes.RoundDown(address, Region.Size)) is var entry && entry != null
            ? (Region*)entry->Value
            : null;

    /// <summary>Makes sure that a range has regions, so that <see cref="Add"/> cannot fail.</summary>
    public bool Cover(byte* start, byte* end, ref SideMemory memory)
    {
        for (start = Bytes.RoundDown(start, Region.Size); start < end; start += Region.Size)
        {
            if (RegionOf(start) != null)
                continue;
            var region = (Region*)(_regions.MakeRoom(ref memory) ? memory.Take((nuint)sizeof(Region)) : null);
            if (region == null)
                return false;
            region->Start = start;
            _regions.Add(start, (nuint)region);
            Link(region);
        }
        return true;
    }

    /// <summary>
    /// Records memory that the heap has gained. A page counts as the heap's if its first byte does.
    /// </summary>
    /// <param name="start">The start of the memory.</param>
    /// <param name="end">Its end.</param>
    /// <param name="isFree">Whether its whole pages are fresh. Otherwise they are in use.</param>
    public void Add(byte* start, byte* end, bool isFree)
    {
        byte* first = Bytes.RoundUp(start, Pages.Size), last = Bytes.RoundUp(end, Pages.Size);
        PageRange fresh = isFree ? PageRange.Inside(start, end) : default;
        Tally.Fresh += (nint)fresh.Size;
        for (Region* region = first < last ? RegionOf(first) : null; Overlaps(region, last); region = region->Higher)
        {
            using var held = region->Lock.Enter();
            region->Owned.Set(region->PageAt(first), region->PageAt(last), true);
            region->Fresh.Set(region->PageAt(fresh.Start), region->PageAt(fresh.End), true);
            region->IsBlank = isFree && region->Fresh.Count == Region.PageCount;
        }
    }

    /// <summary>Forgets memory that the heap has lost. The caller took its pages before it gave them back.</summary>
    public void Remove(byte* start, byte* end)
    {
        byte* first = Bytes.RoundUp(start, Pages.Size), last = Bytes.RoundUp(end, Pages.Size);
        for (Region* region = first < last ? RegionOf(first) : null; Overlaps(region, last); region = region->Higher)
        {
            using var held = region->Lock.Enter();
            region->Owned.Set(region->PageAt(first), region->PageAt(last), false);
            HugePages.NoteShrunk(region);
        }
    }

    /// <summary>Makes the pages in use that hold a byte of a range, which is not empty.</summary>
    /// <param name="region">The region of its start.</param>
    /// <param name="start">Its start.</param>
    /// <param name="size">Its size.</param>
    /// <param name="tally">The caller's.</param>
    /// <returns>How many were fresh. If any were, the caller must call <see cref="NoteFreshTaken"/>.</returns>
    [MethodImpl(AggressiveInlining)]
    public static nuint Take(Region* region, byte* start, nuint size, PageTally* tally)
    {
        nuint offset = Bytes.Between(region->Start, start);
        nuint first = offset >> Pages.Shift, last = (offset + size - 1) >> Pages.Shift;
        ulong counts = last < Region.PageCount && Threads.IsSingle
            ? Region.Take(region, first, last)
            : TakeInEach(region, first, last);
        tally->Dirty -= (nint)((uint)counts * Pages.Size);
        return (nuint)(counts >> 32);
    }

    /// <summary>The rest of <see cref="Take(Region*, byte*, nuint, PageTally*)"/>, if there were fresh pages.</summary>
    /// <param name="region">The region of the first page.</param>
    /// <param name="pages">All the pages.</param>
    /// <param name="fresh">How many were fresh.</param>
    /// <param name="tally">The caller's.</param>
    /// <param name="blockSize">As for <see cref="HugePages.Enter"/>.</param>
    [MethodImpl(NoInlining)]
    public void NoteFreshTaken(Region* region, PageRange pages, nuint fresh, PageTally* tally, nuint blockSize)
    {
        tally->Fresh -= (nint)(fresh * Pages.Size);
        if ((tally->FreshTaken += (nint)(fresh * Pages.Size)) > tally->FreshTakenMark)
            IsReviewDue = true;
        HugePages.Enter(region, pages, blockSize);
    }

    /// <summary>Makes those of some whole pages dirty that are in use. The region is that of the first.</summary>
    /// <returns>Whether the tally has passed its mark, so that the caller must ask for a review.</returns>
    [MethodImpl(AggressiveInlining)]
    public static bool Release(Region* region, byte* start, nuint size, PageTally* tally)
    {
        nuint offset = Bytes.Between(region->Start, start);
        nuint first = offset >> Pages.Shift, last = (offset + size - 1) >> Pages.Shift;
        ulong count = last < Region.PageCount && Threads.IsSingle
            ? Region.Release(region, first, last)
            : ReleaseInEach(region, first, last);
        return (tally->Dirty += (nint)(count * Pages.Size)) > tally->DirtyMark;
    }

    /// <summary>For the holder of the address space's lock: takes any pages that hold a byte of a range.</summary>
    [MethodImpl(NoInlining)]
    public void Take(byte* start, byte* end)
    {
        var tally = (PageTally*)Unsafe.AsPointer(ref Tally);
        if (Take(RegionOf(start), start, Bytes.Between(start, end), tally) is > 0 and var fresh)
            NoteFreshTaken(RegionOf(start), PageRange.Around(start, end), fresh, tally, blockSize: 0);
    }

    /// <summary>For the holder of the address space's lock: releases pages; at least one.</summary>
    [MethodImpl(NoInlining)]
    public void Release(PageRange pages)
    {
        if (Release(RegionOf(pages.Start), pages.Start, pages.Size, (PageTally*)Unsafe.AsPointer(ref Tally)))
            IsReviewDue = true;
    }

    /// <summary>
    /// The longest stretch of fresh pages in a range that the caller is about to take. It needs no lock, because nobody
    /// else can make those pages anything but fresh.
    /// </summary>
    public static PageRange LongestFresh(Region* region, PageRange pages)
    {
        PageRange longest = default, stretch = default;
        for (; Overlaps(region, pages.End); region = region->Higher)
        {
            nuint end = region->PageAt(pages.End), after = region->PageAt(pages.Start);
            for (nuint page; (page = region->Fresh.Next(after, isSet: true)) < end;)
            {
                after = Math.Min(region->Fresh.Next(page + 1, isSet: false), end);
                byte* start = stretch.End == region->AddressOf(page) ? stretch.Start : region->AddressOf(page);
                stretch = new PageRange(start, region->AddressOf(after));
                longest = stretch.Size > longest.Size ? stretch : longest;
            }
        }
        return longest;
    }

    /// <summary>The end of the last dirty page in a range; the range's start if it has none.</summary>
    public readonly byte* EndOfDirty(byte* start, byte* end)
    {
        for (Region* region = RegionOf(end - 1); region != null && region->End > start; region = region->Lower)
        {
            nuint after = 0, limit = region->PageAt(end);
            for (nuint page; (page = region->Dirty.Next(after, isSet: true)) < limit;)
                after = Math.Min(region->Dirty.Next(page + 1, isSet: false), limit);
            if (after != 0)
                return Bytes.Max(start, region->AddressOf(after));
        }
        return start;
    }

    private static bool Overlaps(Region* region, byte* end) => region != null && region->Start < end;

    [MethodImpl(NoInlining)]
    private static ulong TakeInEach(Region* region, nuint first, nuint last)
    {
        for (ulong counts = 0; ; region = region->Higher, first = 0, last -= Region.PageCount)
        {
            FutexLock.Scope held = region->Lock.Enter();
            counts += Region.Take(region, first, Math.Min(last, Region.PageCount - 1));
            held.Dispose();
            if (last < Region.PageCount)
                return counts;
        }
    }

    [MethodImpl(NoInlining)]
    private static ulong ReleaseInEach(Region* region, nuint first, nuint last)
    {
        for (ulong count = 0; ; region = region->Higher, first = 0, last -= Region.PageCount)
        {
            FutexLock.Scope held = region->Lock.Enter();
            count += Region.Release(region, first, Math.Min(last, Region.PageCount - 1));
            held.Dispose();
            if (last < Region.PageCount)
                return count;
        }
    }

    /// <summary>Puts a region in the list, which other threads may be following.</summary>
    private void Link(Region* region)
    {
        Region* lower = RegionOf(region->Start - 1), higher = lower != null ? lower->Higher : null;
        if (lower == null)
        {
            for (lower = Highest; lower != null && lower->Start > region->Start; lower = lower->Lower)
                higher = lower;
        }

        region->Lower = lower;
        region->Higher = higher;
        Volatile.WriteBarrier();
        if (lower != null)
            lower->Higher = region;
        if (higher != null)
            higher->Lower = region;
        else
            _highest = (nint)region;
    }
}
