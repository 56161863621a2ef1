namespace MallocShim.Core.Os;

/// <summary>
/// Asks the kernel which pages are in memory, so that the heap need not keep track on its fast paths.
/// </summary>
internal static unsafe class Residency
{
    /// <summary>Below this size, writing zeros costs less than asking.</summary>
    public const nuint WorthAsking = 256 * Bytes.KiB;

    private const int PagesPerQuery = 1024;

    /// <summary>The resident bytes among the whole pages of a range.</summary>
    public static nuint Measure(byte* start, byte* end)
    {
        nuint resident = 0;
        Runs.Open(start, end, out Runs runs);
        while (runs.Next(out nuint length, out bool isResident))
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
        Runs.Open(start, end, out Runs runs);
        while (runs.Next(out nuint length, out bool isResident))
        {
            // An absent page may be in swap rather than fresh. Discarding it is right for both.
            if (isResident || !Pages.Discard(run, length))
                Bytes.Clear(run, length);
            run += length;
        }
        Bytes.Clear(run, Bytes.Between(run, end));
    }

    /// <summary>Cuts the whole pages of a range into runs that are all resident or all absent.</summary>
    private ref struct Runs
    {
        private byte* _next;
        private byte* _end;
        private nuint _index;
        private nuint _count;
        private Flags _flags;

        public static void Open(byte* start, byte* end, out Runs runs)
        {
            Unsafe.SkipInit(out runs);
            runs._next = Bytes.RoundUp(start, Pages.Size);
            runs._end = Bytes.RoundDown(end, Pages.Size);
            runs._index = runs._count = 0;
        }

        public bool Next(out nuint length, out bool isResident)
        {
            length = 0;
            isResident = false;
            if (_next >= _end)
                return false;
            if (_index == _count)
                Ask();

            nuint first = _index;
            isResident = IsResident(first);
            while (_index < _count && IsResident(_index) == isResident)
                _index++;
            length = (_index - first) * Pages.Size;
            _next += length;
            return true;
        }

        private bool IsResident(nuint index) => (Unsafe.Add(ref _flags[0], index) & 1) != 0;

        private void Ask()
        {
            using var errno = Errno.Preserve();
            var flags = (byte*)Unsafe.AsPointer(ref _flags);
            _index = 0;
            _count = Math.Min(Bytes.Between(_next, _end) / Pages.Size, PagesPerQuery);
            if (Libc.Mincore(_next, _count * Pages.Size, flags) != 0)
                Libc.Memset(flags, 1, _count); // In doubt, a page is resident.
        }
    }

    [InlineArray(PagesPerQuery)]
    private struct Flags
    {
        private byte _first;
    }
}
