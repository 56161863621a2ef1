using MallocShim.Cli.Checking.Judges;

namespace MallocShim.Cli.Checking;

/// <summary>The choices that a course leaves to the student, as far as they could be seen.</summary>
internal sealed record Traits(string? Order, string? HandsOut, long? HeaderBytes, long? SplitThreshold)
{
    public const string FirstFit = "first fit", BestFit = "best fit", WorstFit = "worst fit";

    public long Alignment { get; init; }

    /// <summary>The largest request that an empty heap serves; null if it grows.</summary>
    public long? CapacityBytes { get; init; }
}

/// <summary>Small experiments that find out an allocator's sizes and habits.</summary>
/// <param name="run">Makes calls on a fresh allocator.</param>
/// <param name="course">Its course.</param>
internal sealed class Probes(Func<Call[], Run> run, Course course)
{
    public const long Unlimited = long.MaxValue;

    private const long Pin = 16;

    /// <summary>The largest request that an empty heap serves.</summary>
    public long Capacity()
    {
        const long LargestArray = 128 << 20;
        long served = 0, largest = course.LargestRequest;
        for (long size = 1; size <= LargestArray; size = size < largest ? Math.Min(8 * size, largest) : 8 * size)
        {
            Run tried = run([Call.Malloc(0, size)]);
            if (!Serves(tried))
                return LeastFor(served, size, each => !Serves(run([Call.Malloc(0, each)]))) - 1;
            if (size >= largest && (course == Course.Utah || (course != Course.Rutgers && HasGrown(tried))))
                break;
            served = size;
        }
        return Unlimited;

        static bool Serves(Run tried) => tried is { Ending: Ending.Finished, Calls: [{ GaveBlock: true }] };
        static bool HasGrown(Run tried) => tried.Calls[0].HeapEnd > tried.HeapStart;
    }

    /// <summary>The bytes that are served before the first NULL, if that comes within 2,048 requests.</summary>
    public long Room(long capacity)
    {
        long size = Math.Clamp(capacity, 1, 32 << 10);
        return size * run([.. Enumerable.Range(0, 2048).Select(block => Call.Malloc(block, size))]).Calls
            .TakeWhile(made => made.GaveBlock).Count();
    }

    /// <summary>Null unless blocks have headers, and footprints that follow from those of small requests.</summary>
    public Layout? Layout(long capacity)
    {
        var layout = new Layout([.. Enumerable.Range(1, Judges.Layout.Measured).Chunk(capacity > 1 << 20 ? 192 : 1)
            .SelectMany(SmallFootprints)]);
        long[] checks = [.. new long[] { 201, 333, 1000, 5001, 12_003 }.Where(size => 10 * size < capacity)];
        if (layout.Overhead <= 0 || checks.Any(size => LargeFootprint(size) != layout.Footprint(size)))
            return null;

        return Threshold(64, layout, capacity) is { } small
            && Threshold(Math.Clamp(capacity / 8, 128, 2048), layout, capacity) is { } large
            ? layout with { Split = (small, large) }
            : layout;
    }

    /// <summary>An order counts as seen only if it explains two different heaps.</summary>
    public Traits Describe(Layout? layout)
    {
        var traits = new Traits(null, null, layout?.Overhead, layout?.Split?.Small.Spare);
        if (ChoiceAmong([232, 192, 392, 272, 312, 352], [3, 0, 5, 2, 1, 4]) is not var (order, handsOut))
            return traits;
        bool agree = ChoiceAmong([272, 312, 392, 192, 352, 232], [1, 5, 3, 0, 2, 4])?.Order == order;
        return traits with { Order = agree ? order : "an order of its own", HandsOut = handsOut };
    }

    /// <summary>Which of six holes a request takes. Each must be the first choice of just one usual order.</summary>
    private (string Order, string? HandsOut)? ChoiceAmong(long[] sizes, int[] orderOfFrees)
    {
        Made[] made = run(
        [
            .. sizes.SelectMany((size, hole) => new[] { Call.Malloc(hole, size), Call.Malloc(10 + hole, Pin) }),
            .. orderOfFrees.Select(Call.Free),
            Call.Malloc(20, 64),
        ]).Calls;
        if (made.Length <= 3 * sizes.Length || made.Any(each => each.WasRefused))
            return null;

        long address = made[^1].Result;
        int taken = Enumerable.Range(0, sizes.Length)
            .FirstOrDefault(hole => address >= made[2 * hole].Result && address < made[2 * hole].End, -1);
        if (taken < 0)
            return ("may take unused room though a hole fits", null);

        string order = taken == 0 ? $"{Traits.FirstFit} by address"
            : taken == sizes.Length - 1 ? $"{Traits.FirstFit} from the newest block"
            : taken == orderOfFrees[0] ? $"{Traits.FirstFit}, oldest hole first"
            : taken == orderOfFrees[^1] ? $"{Traits.FirstFit}, last freed first"
            : sizes[taken] == sizes.Min() ? Traits.BestFit
            : Traits.WorstFit;
        return (order, address == made[2 * taken].Result ? "front" : "tail");
    }

    private IEnumerable<long> SmallFootprints(int[] sizes)
    {
        const int Each = 4;
        Made[] made =
            run([.. Enumerable.Range(0, Each * sizes.Length).Select(n => Call.Malloc(n, sizes[n / Each]))]).Calls;
        return sizes.Select(size => LeastDistance(made.Where(each => each.Call.Size == size)));
    }

    /// <summary>Both in new memory and in a hole, since a heap that grows in steps may leave gaps.</summary>
    private long LargeFootprint(long size)
    {
        Made[] made = run(
        [
            Call.Malloc(0, size), Call.Malloc(1, size), Call.Malloc(2, size), Call.Malloc(3, 5 * size),
            Call.Malloc(4, size), Call.Free(3), Call.Malloc(5, size), Call.Malloc(6, size), Call.Malloc(7, size),
        ]).Calls;
        return LeastDistance(made.Where(each => each.Call.Size == size));
    }

    /// <summary>The least spare room at which a second block goes into the hole that a request has taken.</summary>
    private Threshold? Threshold(long size, Layout layout, long capacity)
    {
        bool Splits(long extra)
        {
            Made[] made = run(
            [
                Call.Malloc(0, size + extra), Call.Malloc(1, Pin), Call.Free(0), Call.Malloc(2, size),
                Call.Malloc(3, 1),
            ]).Calls;
            return made is [var hole, _, _, var first, var second] && Holds(hole, first) && Holds(hole, second);
        }

        bool Holds(Made hole, Made block) =>
            (ulong)(block.Result - hole.Result) < (ulong)layout.Footprint(hole.Call.Size);

        // In a heap that grows in steps, a very large hole may lose to the unused end.
        long enough = 64, most = Math.Min(16 * size, capacity * 3 / 4 - size);
        while (enough <= most && !Splits(enough))
            enough *= 2;
        return enough > most
            ? null
            : new Threshold(size, layout.Footprint(size + LeastFor(0, enough, Splits)) - layout.Footprint(size));
    }

    /// <summary>0 for fewer than two blocks.</summary>
    private static long LeastDistance(IEnumerable<Made> calls)
    {
        long[] addresses = [.. calls.Where(each => each.GaveBlock).Select(each => each.Result).Order()];
        return addresses.Zip(addresses.Skip(1), (low, high) => high - low).DefaultIfEmpty().Min();
    }

    /// <summary>Bisects between a number for which the test fails and one for which it holds.</summary>
    private static long LeastFor(long fails, long holds, Func<long, bool> test)
    {
        while (holds - fails > 1)
        {
            long middle = (fails + holds) / 2;
            (fails, holds) = test(middle) ? (fails, middle) : (middle, holds);
        }
        return holds;
    }
}
