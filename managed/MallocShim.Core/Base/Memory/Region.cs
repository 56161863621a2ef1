using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Base.Memory;

/// <summary>
/// The record of 512 pages that lie together: one huge page's worth. Pages are numbered from its start.
/// <code>
///   Old ⊆ Dirty ⊆ Owned     Fresh ⊆ Owned     Dirty ∩ Fresh = ∅     in use = Owned − Dirty − Fresh
/// </code>
/// </summary>
/// <remarks>
/// <see cref="Lock"/> guards the bitmaps. The fields about huge pages belong to <see cref="HugePages"/>.
/// </remarks>
internal unsafe struct Region
{
    public const nuint PageCount = 512;

    // Take and Release reach the second and the third bitmap from a word of the first.
    private const int FreshOffset = PageBits.WordCount, OldOffset = 2 * PageBits.WordCount;

    /// <summary>The pages that are free, and may be resident.</summary>
    public PageBits Dirty;

    /// <summary>The pages that are free and read as zero: they were never used, or have been purged.</summary>
    public PageBits Fresh;

    /// <summary>The pages that have been dirty since the purger's last period ended.</summary>
    public PageBits Old;

    /// <summary>The pages that belong to the heap.</summary>
    public PageBits Owned;

    public byte* Start;

    /// <summary>The heap's next regions by address, which need not touch this one; or null.</summary>
    public Region* Lower, Higher;

    public FutexLock Lock;

    public Advice Advice;

    /// <summary>Whether the advice has ever changed at its start, so that the kernel split the mapping there.</summary>
    public bool HasEdge;

    /// <summary>Whether every page is fresh, so that the next use of any can make it a huge page.</summary>
    public bool IsBlank;

    /// <summary>How many pages slabs of small slots have made resident, less those purged since.</summary>
    public nuint DensePages;

    public static nuint Size => PageCount << Pages.Shift;

    public readonly byte* End => Start + Size;

    public readonly byte* AddressOf(nuint page) => Start + (page << Pages.Shift);

    /// <summary>The number of the page at an address, kept within 0 and the count of pages.</summary>
    public readonly nuint PageAt(byte* address) =>
        Math.Min(Bytes.Beyond((nuint)address, (nuint)Start) >> Pages.Shift, PageCount);

    /// <summary>Makes some pages in use.</summary>
    /// <returns>How many were dirty; and in the high half, how many were fresh.</returns>
    [MethodImpl(AggressiveInlining)]
    public static ulong Take(Region* region, nuint first, nuint last)
    {
        ulong* word = (ulong*)region + (first / 64), lastWord = (ulong*)region + (last / 64);
        ulong counts = 0, mask = ulong.MaxValue << (int)first;
        if (word != lastWord)
        {
            // The words between count as wholly dirty, as they mostly are.
            counts = Take(word++, mask) + (8 * Bytes.Between(word, lastWord));
            for (mask = ulong.MaxValue; word != lastWord && *word == mask; word++)
                *word = word[OldOffset] = 0;
            for (; word != lastWord; word++)
                counts += Take(word, mask) - 64;
        }
        return counts + Take(word, mask & (ulong.MaxValue >> ~(int)last));
    }

    /// <summary>Makes those of some pages dirty that are in use.</summary>
    /// <returns>How many those were.</returns>
    [MethodImpl(AggressiveInlining)]
    public static ulong Release(Region* region, nuint first, nuint last)
    {
        ulong* word = (ulong*)region + (first / 64), lastWord = (ulong*)region + (last / 64);
        ulong count = 0, others = ~(ulong.MaxValue << (int)first);
        if (word != lastWord)
        {
            // The words between count as wholly in use, as they mostly are.
            count = Release(word++, others) + (8 * Bytes.Between(word, lastWord));
            for (others = 0; word != lastWord && (*word | word[FreshOffset]) == 0; word++)
                *word = ulong.MaxValue;
            for (; word != lastWord; word++)
                count += Release(word, others) - 64;
        }
        return count + Release(word, others | (~1UL << (int)last));
    }

    public readonly void ReadInUse(PageBits* inUse)
    {
        for (int word = 0; word < PageBits.WordCount; word++)
            inUse->Words[word] = Owned.Words[word] & ~(Dirty.Words[word] | Fresh.Words[word]);
    }

    [MethodImpl(AggressiveInlining)]
    private static ulong Take(ulong* dirty, ulong mask)
    {
        ulong wereDirty = *dirty & mask, wereFresh = dirty[FreshOffset] & mask;
        dirty[OldOffset] &= *dirty ^= wereDirty;
        if (wereFresh == 0)
            return ulong.PopCount(wereDirty);
        dirty[FreshOffset] ^= wereFresh;
        return ulong.PopCount(wereDirty) + (ulong.PopCount(wereFresh) << 32);
    }

    [MethodImpl(AggressiveInlining)]
    private static ulong Release(ulong* dirty, ulong others)
    {
        others |= *dirty | dirty[FreshOffset];
        *dirty |= others = ~others;
        return ulong.PopCount(others);
    }
}
