using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Memory;

/// <summary>
/// Samples the contents of a range, to tell whether the program fills it or leaves it mostly untouched. Asking which
/// pages are resident would not do: a huge page is resident as a whole, and sandboxes forbid <c>mincore</c>.
/// </summary>
internal static unsafe class Density
{
    // Eight pages tell a filled range from a sparse one, and each word that is read costs a system call.
    private const int PagesSampled = 8, MostBlankPages = 2, WordsPerPage = 6;

    // Each sample of a whole heap stands for a 16th of it.
    private const nuint HeapSamples = 16;

    private const nuint Page = 4 * Bytes.KiB;

    // Samples are spaced by the golden ratio, so that they do not line up with blocks of any size.
    private const uint GoldenFraction = 0x9E3779B9;

    /// <summary>Whether three quarters of the pages seem to hold data. The program may be using them.</summary>
    public static bool LooksWritten(PageRange pages)
    {
        int blank = 0;
        for (uint sample = 1; sample <= PagesSampled; sample++)
        {
            if (IsBlank(pages.Start + (Spread(sample, pages.Size / Page) * Page)) && ++blank > MostBlankPages)
                return false;
        }
        return true;
    }

    /// <summary>
    /// Estimates how many of a record's bytes in use hold data. It errs on the low side, by leaving out one sample.
    /// </summary>
    public static nuint WrittenBytes(Region* highest, nuint inUse)
    {
        nuint step = ((inUse >> Pages.Shift) / HeapSamples) + 1, skip = step / 2, written = 0;
        for (Region* region = highest; region != null; region = region->Lower)
        {
            PageBits pages;
            region->ReadInUse(&pages);
            for (; skip < pages.Count; skip += step)
                written += IsBlank(region->AddressOf(pages.Nth(skip))) ? 0 : step;
            skip -= pages.Count;
        }
        return Bytes.Beyond(written, step) << Pages.Shift;
    }

    private static bool IsBlank(byte* page)
    {
        // The low half of each 64-bit word is the one that is seldom zero.
        for (uint sample = 1; sample <= WordsPerPage; sample++)
        {
            if (Kernel.IsNonZero((int*)((long*)page + Spread(sample, Page / sizeof(long)))))
                return false;
        }
        return true;
    }

    private static nuint Spread(uint sample, nuint count) => (nuint)(((ulong)(sample * GoldenFraction) * count) >> 32);
}
