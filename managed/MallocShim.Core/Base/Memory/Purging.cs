using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Memory;

/// <summary>Which dirty pages a purge takes.</summary>
internal enum Victims
{
    /// <summary>Those of regions that are otherwise unused, so that no huge page is split.</summary>
    InFreeRegions,

    /// <summary>Those that have been dirty since the last such purge. The others then become old.</summary>
    Old,

    Any,
}

/// <summary>
/// A pass over a <see cref="PageRecord"/> that gives dirty pages back to the system. It is the only code that does. It
/// goes from the highest address down, so that the heap's end can shrink, and may be spread over many calls.
/// </summary>
internal unsafe struct Purging(Region* highest, Victims victims, nuint wanted)
{
    // A free end of an exact policy's heap has one page in use, for its end marker.
    private const nuint MostInUseIfFree = 1;

    private Region* _next = highest;

    /// <summary>The bytes that it may still purge.</summary>
    public nuint Wanted { get; private set; } = wanted;

    public readonly Victims Victims => victims;

    /// <summary>A pass that ages pages must see every region, even if it may purge nothing.</summary>
    public readonly bool HasWork => _next != null && (Wanted != 0 || victims == Victims.Old);

    /// <summary>Goes on until it ends, or until the work runs out as the <see cref="PurgeRule"/> counts it.</summary>
    /// <returns>The bytes purged.</returns>
    public nuint Continue(ref PageRecord record, ref PageTally tally, ref long work)
    {
        nint before = tally.Dirty;
        for (; HasWork && work > 0; _next = _next->Lower, work -= PurgeRule.LookWork)
        {
            // The kernel fills a huge page as a whole, so there the fresh pages are resident too.
            bool mayBeHuge = HugePages.MayBeHuge(_next);
            if (_next->Dirty.Count == 0 && !(mayBeHuge && Wanted == nuint.MaxValue && _next->Fresh.Count != 0))
                continue;

            using var held = _next->Lock.Enter();
            PageBits chosen;
            if (Choose(&chosen, mayBeHuge))
                work -= Discard(&chosen, ref record.HugePages, ref tally);
            if (victims == Victims.Old)
                _next->Old = _next->Dirty;
        }
        return (nuint)(before - tally.Dirty);
    }

    private bool Choose(PageBits* chosen, bool mayBeHuge)
    {
        _next->ReadInUse(chosen);
        nuint inUse = chosen->Count;
        for (int word = 0; word < PageBits.WordCount; word++)
            chosen->Words[word] = victims == Victims.Old ? _next->Old.Words[word] : _next->Dirty.Words[word];
        nuint count = chosen->Count;
        if (Wanted == 0 || (count == 0 && Wanted != nuint.MaxValue)
            || (victims == Victims.InFreeRegions && inUse > MostInUseIfFree))
        {
            return false;
        }

        // What is wanted is rounded up only to keep a huge page in one piece.
        nuint spared = mayBeHuge ? 0 : Bytes.Beyond(count, ((Wanted - 1) >> Pages.Shift) + 1);
        chosen->Set(0, chosen->Nth(spared), false);
        if (Wanted != nuint.MaxValue)
            Wanted = Bytes.Beyond(Wanted, (count - spared) << Pages.Shift);

        // The kernel frees a page table, and so can give a huge page again, only if one call covers all of it.
        for (int word = 0; (mayBeHuge || inUse == 0) && word < PageBits.WordCount; word++)
            chosen->Words[word] |= _next->Fresh.Words[word];
        return true;
    }

    /// <summary>Pages that the system refuses to take, as it does locked ones, count as in use from then on.</summary>
    /// <returns>The work that it took.</returns>
    private readonly long Discard(PageBits* chosen, ref HugePages hugePages, ref PageTally tally)
    {
        Region* region = _next;
        (nuint dirty, nuint fresh, long work) = (region->Dirty.Count, region->Fresh.Count, 0);
        hugePages.Withdraw(region);
        for (nuint page, end = 0; (page = chosen->Next(end, isSet: true)) < Region.PageCount;)
        {
            end = chosen->Next(page, isSet: false);
            region->Dirty.Set(page, end, false);
            region->Old.Set(page, end, false);
            if (Pages.Discard(region->AddressOf(page), (end - page) << Pages.Shift))
                region->Fresh.Set(page, end, true);
            work += PurgeRule.SystemCallWork;
        }

        nuint purged = dirty - region->Dirty.Count;
        region->DensePages = Bytes.Beyond(region->DensePages, purged);
        region->IsBlank = region->Fresh.Count == Region.PageCount;
        tally.Dirty -= (nint)(purged << Pages.Shift);
        tally.Fresh += (nint)((region->Fresh.Count - fresh) << Pages.Shift);
        return work + (long)(purged << Pages.Shift);
    }
}
