using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Base.Memory;

/// <summary>What the kernel has been told about a region's huge page.</summary>
internal enum Advice : byte
{
    None,
    Huge,
    Small,
}

/// <summary>
/// Decides where a heap gets 2 MiB pages. They save page faults and TLB misses, but each is resident as a whole. So a
/// region gets one when it is entered for blocks of up to a page, which leave no page untouched, or for a larger block
/// that the <see cref="FillGuess"/> expects to be filled.
/// </summary>
/// <remarks>
/// The kernel splits a mapping at each <i>edge</i>, where the advice changes. It does not always join it again, and it
/// allows a process only so many mappings. So an edge counts for as long as its memory is mapped.
/// </remarks>
internal unsafe struct HugePages
{
    public const nuint Size = 2 * Bytes.MiB;

    /// <summary>The last huge page is half unused on average, which a smaller heap would feel.</summary>
    public const nuint SmallestHeap = 2 * Size;

    // In the whole process. Advice that ends where the heap grows on adds a second edge, so this allows 3,000 mappings.
    private const int MostEdges = 1500;

    // A huge page adds at most an eighth to the memory of a region that is so full.
    private const nuint DensePagesToCollapse = Region.PageCount / 8 * 7;

    private static int s_edgeCount;

    /// <summary>Whether the heap has at least <see cref="SmallestHeap"/> in use. It is a hint.</summary>
    public bool IsHeapLarge;

    // It is taken after a region's lock, and only for a region's first use and first purge.
    private FutexLock _lock;
    private FillGuess _guess;

    public bool AreAllowed { get; set; }

    /// <summary>Whether any have been asked for.</summary>
    public bool AreInUse { get; private set; }

    /// <summary>Whether the kernel has huge pages of this size.</summary>
    public static bool AreAvailable => Pages.Size == 4 * Bytes.KiB && !HugePageMode.IsNever;

    public static bool MayBeHuge(Region* region) =>
        region->Advice == Advice.Huge
        || (region->Advice == Advice.None && HugePageMode.MayBeAlways && !Pages.StaySmall && !region->IsBlank
            && region->Owned.Count == Region.PageCount);

    /// <summary>Forgets the advice for a region that the heap has lost all or part of.</summary>
    public static void NoteShrunk(Region* region)
    {
        (region->IsBlank, region->DensePages) = (false, 0);
        if (region->Owned.Count != 0)
            return;
        if (region->HasEdge)
            Interlocked.Decrement(ref s_edgeCount);
        (region->Advice, region->HasEdge) = (Advice.None, false);
    }

    /// <summary>Whether <see cref="Enter"/> would ask for huge pages.</summary>
    public bool AreWorthwhile(nuint blockSize)
    {
        if (!AreAllowed || !IsHeapLarge || blockSize <= Pages.Size)
            return AreAllowed && IsHeapLarge;
        using var held = _lock.Enter();
        return _guess.ExpectsFilled(blockSize);
    }

    /// <summary>Call it before pages are first touched. It decides about the blank regions among them.</summary>
    /// <param name="region">The region of the first page.</param>
    /// <param name="pages">The pages.</param>
    /// <param name="blockSize">The size of the blocks that they are for; 0 to make no system call.</param>
    public void Enter(Region* region, PageRange pages, nuint blockSize)
    {
        (bool isDecided, bool isHuge) = (blockSize == 0 || !AreAllowed, false);
        for (; region != null && region->Start < pages.End; region = region->Higher)
        {
            if (!region->IsBlank)
                continue;
            region->IsBlank = false;
            if (!isDecided)
            {
                (isDecided, isHuge) = (true, AreWorthwhile(blockSize));
                Watch(blockSize > Size ? pages : new(region->Start, region->End), isHuge && blockSize > Pages.Size);
            }
            if (isHuge)
                Advise(region, Advice.Huge);
        }
    }

    /// <summary>
    /// Counts fresh pages that a slab of small slots has taken, and makes a huge page of a region that has filled up
    /// with them. The kernel would do that even where huge pages are turned off, hence the check.
    /// </summary>
    public void CollapseIfFull(Region* region, nuint freshPages)
    {
        region->DensePages += freshPages;
        if (region->DensePages >= DensePagesToCollapse && region->Advice != Advice.Huge && AreInUse
            && HugePageMode.IsAllowed && region->Owned.Count == Region.PageCount && Advise(region, Advice.Huge))
        {
            Pages.CollapseToHuge(region->Start, Size);
        }
    }

    /// <summary>Call it before a region's pages go back. It keeps the kernel from filling them again.</summary>
    public void Withdraw(Region* region)
    {
        using (_lock.Enter())
            _guess.BeforeLoss(new PageRange(region->Start, region->End));
        if (MayBeHuge(region))
            Advise(region, Advice.Small);
    }

    /// <summary>
    /// Decides about the new part of a block's own mapping. The advice is for the whole, because <c>mremap</c> cannot
    /// move a mapping that has been split.
    /// </summary>
    public void EnterMapping(PageRange whole, PageRange added)
    {
        if (!AreAllowed || added.Size < Size)
            return;
        bool isHuge;
        using (_lock.Enter())
            _guess.Watch(added, isHuge = whole.Size >= SmallestHeap && _guess.ExpectsFilled(added.Size));
        if (isHuge)
            Pages.PreferHuge(whole.Start, whole.Size);
        else if (added.Size != whole.Size)
            Pages.AvoidHuge(whole.Start, whole.Size);
    }

    /// <summary>Learns from a block's own mapping, before it is unmapped or moved.</summary>
    public void LeaveMapping(PageRange whole)
    {
        if (!AreAllowed || whole.Size < Size)
            return;
        using var held = _lock.Enter();
        _guess.Watch(whole, isGuess: false);
        _guess.BeforeLoss(whole);
    }

    private static bool Touches(Region* lower, Region* higher) =>
        lower != null && higher != null && lower->End == higher->Start;

    /// <summary>
    /// Counts an edge at a region's start, if there is none yet. Racing heaps may each add one too many.
    /// </summary>
    private static bool TryCut(Region* region)
    {
        if (!region->HasEdge && s_edgeCount < MostEdges)
            region->HasEdge = Interlocked.Increment(ref s_edgeCount) != 0;
        return region->HasEdge;
    }

    private static bool CanStart(Region* region, Advice advice) =>
        (Touches(region->Lower, region) && region->Lower->Advice == advice) || TryCut(region);

    private static bool CanEnd(Region* region, Advice advice) =>
        !Touches(region, region->Higher) || region->Higher->Advice is Advice.None || region->Higher->Advice == advice
        || TryCut(region->Higher);

    private void Watch(PageRange pages, bool isGuess)
    {
        using var held = _lock.Enter();
        _guess.Watch(pages, isGuess);
    }

    /// <summary>
    /// If no more edges may be added, huge pages are withdrawn from all the regions between two existing edges, and
    /// other advice is dropped.
    /// </summary>
    private bool Advise(Region* region, Advice advice)
    {
        using var held = _lock.Enter();
        Region* first = region, last = region;
        if (region->Advice == Advice.Huge)
        {
            while (!CanStart(first, advice) && Touches(first->Lower, first) && first->Lower->Advice == Advice.Huge)
                first = first->Lower;
            while (!CanEnd(last, advice))
                last = last->Higher;
        }
        else if (!CanStart(region, advice) || !CanEnd(region, advice))
        {
            return false;
        }

        for (region = first; region != null && region->Start <= last->Start; region = region->Higher)
            region->Advice = advice;
        if (advice == Advice.Huge)
            Pages.PreferHuge(first->Start, Bytes.Between(first->Start, last->End));
        else
            Pages.AvoidHuge(first->Start, Bytes.Between(first->Start, last->End));
        AreInUse |= advice == Advice.Huge;
        return true;
    }
}
