namespace MallocShim.Core.Os;

/// <summary>Asks the kernel which pages are in memory, so that the heap need not keep track on its fast paths.</summary>
internal static unsafe class Residency
{
    /// <summary>Below this size, writing zeros costs less than asking.</summary>
    public const nuint WorthAsking = 256 * Bytes.KiB;

    private const int PagesPerQuery = 1024;

    /// <summary>The resident bytes among the whole pages of a range.</summary>
    public static nuint Measure(byte* start, byte* end)
    {
        nuint resident = 0;
        end = Bytes.RoundDown(end, Pages.Size);
        for (var runs = new Runs(Bytes.RoundUp(start, Pages.Size), end); runs.Next(out nuint length, out bool isResident);)
            resident += isResident ? length : 0;
        return resident;
    }

    /// <summary>Makes private memory read as zero, without touching pages that are not in memory.</summary>
    public static void Zero(byte* start, nuint length)
    {
        if (length < WorthAsking)
            Bytes.Clear(start, length);
        else
            ZeroByRuns(start, start + length);
    }

    private static void ZeroByRuns(byte* start, byte* end)
    {
        byte* run = Bytes.RoundUp(start, Pages.Size);
        Bytes.Clear(start, Bytes.Between(start, run));
        for (var runs = new Runs(run, Bytes.RoundDown(end, Pages.Size)); runs.Next(out nuint length, out bool isResident);)
        {
            // An absent page may be in swap rather than fresh. Discarding it is right for both.
            if (isResident || !Pages.Discard(run, length))
                Bytes.Clear(run, length);
            run += length;
        }
        Bytes.Clear(run, Bytes.Between(run, end));
    }

    /// <summary>Cuts whole pages into runs that are all resident or all absent. In doubt, a page is resident.</summary>
    private ref struct Runs(byte* start, byte* end)
    {
        private byte* _next = start;

        public bool Next(out nuint length, out bool isResident)
        {
            nuint pageSize = Pages.Size;
            length = _next < end ? Math.Min(Bytes.Between(_next, end), PagesPerQuery * pageSize) : 0;
            isResident = true;

            using var errno = Errno.Preserve();
            Flags storage;
            var flags = (byte*)&storage;
            if (length != 0 && Libc.Mincore(_next, length, flags) == 0)
            {
                nuint pages = 1;
                while (pages < length / pageSize && (flags[pages] & 1) == (flags[0] & 1))
                    pages++;
                length = pages * pageSize;
                isResident = (flags[0] & 1) != 0;
            }

            _next += length;
            return length != 0;
        }
    }

    [InlineArray(PagesPerQuery)]
    private struct Flags
    {
        private byte _first;
    }
}
