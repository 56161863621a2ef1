using System.Numerics;

namespace MallocShim.Core.Base.Memory;

/// <summary>A bit for each page of a <see cref="Region"/>.</summary>
[InlineArray(WordCount)]
internal unsafe struct PageBits
{
    public const int WordCount = (int)Region.PageCount / 64;

    private ulong _first;

    public readonly ulong* Words => (ulong*)Unsafe.AsPointer(in this);

    public readonly nuint Count
    {
        get
        {
            nuint count = 0;
            for (int word = 0; word < WordCount; word++)
                count += (uint)BitOperations.PopCount(Words[word]);
            return count;
        }
    }

    /// <summary>The first page from this one on whose bit has the value; the count of pages if there is none.</summary>
    public readonly nuint Next(nuint page, bool isSet)
    {
        for (; page < Region.PageCount; page = (page | 63) + 1)
        {
            ulong matches = (isSet ? Words[page / 64] : ~Words[page / 64]) >> (int)page;
            if (matches != 0)
                return page + (uint)BitOperations.TrailingZeroCount(matches);
        }
        return Region.PageCount;
    }

    /// <summary>The page whose bit is set, and that has so many such pages before it.</summary>
    public readonly nuint Nth(nuint before)
    {
        nuint page = 0;
        for (; page < Region.PageCount && ulong.PopCount(Words[page / 64]) <= before; page += 64)
            before -= (nuint)ulong.PopCount(Words[page / 64]);
        for (page = Next(page, isSet: true); before != 0; before--)
            page = Next(page + 1, isSet: true);
        return page;
    }

    public void Set(nuint first, nuint end, bool value)
    {
        for (; first < end; first = (first | 63) + 1)
        {
            ulong mask = (ulong.MaxValue << (int)first) & (end > (first | 63) ? ulong.MaxValue : ~(~0UL << (int)end));
            Words[first / 64] = value ? Words[first / 64] | mask : Words[first / 64] & ~mask;
        }
    }
}
