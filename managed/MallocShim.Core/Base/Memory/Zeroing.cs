using System.Runtime.Intrinsics;
using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Memory;

/// <summary>
/// Makes a new block read as zero, without making pages resident that the program may never use. Fresh pages are
/// skipped. Any other page is read first, which does not make it resident, and is cleared only if it holds something.
/// </summary>
internal static unsafe class Zeroing
{
    /// <summary>Below this size, writing zeros is quicker than finding out whether that is needed.</summary>
    public const nuint WorthSparing = 16 * Bytes.KiB;

    /// <param name="start">The block, which is aligned to 16.</param>
    /// <param name="length">Its size.</param>
    /// <param name="fresh">Pages that were fresh. Only the part inside the block counts.</param>
    /// <returns>The block.</returns>
    public static void* Zero(byte* start, nuint length, PageRange fresh)
    {
        byte* end = start + length;
        if (length < WorthSparing)
            return Libc.Memset(start, 0, length);
        ZeroUsed(start, fresh.IsEmpty ? end : Bytes.Min(fresh.Start, end));
        ZeroUsed(fresh.IsEmpty ? end : Bytes.Max(fresh.End, start), end);
        return start;
    }

    /// <summary>
    /// Copies a block. Where it is blank for a whole page, the new one is cleared in the same sparing way.
    /// </summary>
    [MethodImpl(NoInlining)]
    public static void Copy(byte* from, byte* to, nuint length)
    {
        nuint copied = 0, page = Bytes.Between(to, Bytes.RoundUp(to, Pages.Size));
        for (; page + Pages.Size <= length; page += Pages.Size)
        {
            if (!IsBlank(from + page, from + page + Pages.Size))
                continue;
            Bytes.Copy(from + copied, to + copied, page - copied);
            ZeroUsed(to + page, to + (copied = page + Pages.Size));
        }
        Bytes.Copy(from + copied, to + copied, length - copied);
    }

    private static void ZeroUsed(byte* start, byte* end)
    {
        // Pages with contents are cleared together, up to the next blank one.
        byte* written = start;
        for (byte* pageEnd; start < end; start = pageEnd)
        {
            pageEnd = Bytes.Min(Bytes.RoundUp(start + 1, Pages.Size), end);
            if (!IsBlank(start, pageEnd))
                continue;
            if (written != start)
                Bytes.Clear(written, Bytes.Between(written, start));
            written = pageEnd;
        }
        if (written < end)
            Bytes.Clear(written, Bytes.Between(written, end));
    }

    /// <summary>It may read past the end, up to the next multiple of 16.</summary>
    private static bool IsBlank(byte* start, byte* end)
    {
        var next = (Vector128<ulong>*)start;
        for (; next + 8 <= end; next += 8)
        {
            if ((next[0] | next[1] | next[2] | next[3] | next[4] | next[5] | next[6] | next[7]) != default)
                return false;
        }
        while (next < end && *next == default)
            next++;
        return next >= end;
    }
}
