using MallocShim.Core.Os;

namespace MallocShim.Core.Memory;

/// <summary>
/// Samples the contents of a range, to tell whether the program fills it or leaves it mostly untouched. Asking which
/// pages are resident would not do: a huge page is resident as a whole, and sandboxes forbid <c>mincore</c>.
/// </summary>
internal static unsafe class Density
{
    private const int PagesSampled = 8;
    private const int MostBlankPages = 2;
    private const int WordsPerPage = 6;
    private const nuint Page = 4 * Bytes.KiB;

    // Samples are spaced by the golden ratio, so that they do not line up with blocks of any size.
    private const uint GoldenFraction = 0x9E3779B9;

    /// <summary>Whether three quarters of the pages seem to hold data. The program may be using them.</summary>
    public static bool LooksWritten(byte* start, nuint length)
    {
        byte* first = Bytes.RoundUp(start, Page);
        nuint pages = length / Page;
        int blank = 0;
        for (uint sample = 1; pages > 1 && sample <= PagesSampled; sample++)
        {
            if (IsBlank(first + (Spread(sample, pages - 1) * Page)) && ++blank > MostBlankPages)
                return false;
        }
        return pages > 1;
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
