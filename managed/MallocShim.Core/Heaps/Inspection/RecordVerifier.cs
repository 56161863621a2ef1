using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Heaps.Allocation;

namespace MallocShim.Core.Heaps.Inspection;

/// <summary>Checks the page record against the tallies, and that no page with a block on it could be purged.</summary>
internal static unsafe class RecordVerifier
{
    /// <summary>The caller holds all of the allocator's locks.</summary>
    public static Fault Verify(ref Allocator allocator)
    {
        (nuint dirty, nuint fresh, ulong strays) = (0, 0, 0);
        for (Region* region = allocator.Space.Record.Highest; region != null; region = region->Lower)
        {
            (dirty, fresh) = (dirty + region->Dirty.Count, fresh + region->Fresh.Count);
            for (int word = 0; word < PageBits.WordCount; word++)
            {
                (ulong isDirty, ulong isFresh) = (region->Dirty.Words[word], region->Fresh.Words[word]);
                strays |= (isDirty & isFresh) | ((isDirty | isFresh) & ~region->Owned.Words[word])
                    | (region->Old.Words[word] & ~isDirty);
            }
        }

        Usage.Read(ref allocator, out Usage usage);
        return strays == 0 && (nuint)usage.Pages.Dirty == dirty << Pages.Shift
            && (nuint)usage.Pages.Fresh == fresh << Pages.Shift
            ? default
            : new Fault("the counters disagree with the record of free pages"u8, null);
    }

    /// <summary>Whether every page that holds a byte of a range is in use.</summary>
    public static bool AreInUse(AddressSpace* space, byte* start, byte* end)
    {
        var pages = PageRange.Around(start, end);
        Region* region = space->Record.RegionOf(start);
        for (; region != null && region->Start < end; region = region->Higher)
        {
            nuint first = region->PageAt(pages.Start);
            if (Math.Min(region->Dirty.Next(first, isSet: true), region->Fresh.Next(first, isSet: true))
                < region->PageAt(pages.End))
            {
                return false;
            }
        }
        return true;
    }
}
