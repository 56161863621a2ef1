using MallocShim.Cli.Traces;

namespace MallocShim.Cli.Checking;

/// <summary>A script whose figures are reported.</summary>
/// <param name="Name">What it is called.</param>
/// <param name="Script">Its calls.</param>
/// <param name="Capacity">The capacity that its sizes were scaled to, if any.</param>
internal sealed record Workload(string Name, Script Script, long Capacity = 0);

/// <summary>
/// The scripts that an allocator is tried on. Short ones come first, so that a fault starts out small.
/// </summary>
internal sealed class Workloads(Family family, long capacity, int seed)
{
    private const int MostTraceCalls = 1_000_000;

    private readonly Random _random = new(seed);
    private readonly long _largest = LargestRequest(family.Course, capacity);

    /// <summary>An array's course leaves its size to the student, and then asks for anything that fits.</summary>
    public static long LargestRequest(Course course, long capacity) => course == Course.Rutgers
        ? Math.Clamp(capacity, course.LargestRequest, 1 << 20)
        : course.LargestRequest;

    /// <summary>One for each thing that a heap must do with a hole.</summary>
    public IEnumerable<Script> Directed()
    {
        // The last sizes leave nothing usable at the end of an array, or of a heap that grows in steps.
        long[] units = [256, 8000, _largest / 5, _largest / 3, _largest * 5 / 7];
        foreach (long unit in units.Select(each => Math.Max(16, Math.Min(each, capacity / 5) & ~15)).Distinct())
        {
            Call[] row = [.. Enumerable.Range(0, 4).Select(block => Call.Malloc(block, unit))];
            long more = unit * 7 / 5;
            yield return Make([.. row, Call.Free(1), Call.Malloc(4, unit), Call.Malloc(5, unit)]);
            yield return Make(
                [Call.Malloc(0, 3 * unit), row[1], Call.Free(0), row[2], row[3], Call.Malloc(4, unit)]);
            yield return Make([.. row, Call.Free(1), Call.Free(2), Call.Malloc(4, more)]);
            yield return Make([.. row, Call.Free(2), Call.Free(1), Call.Malloc(4, more)]);
            yield return Make([.. row, Call.Free(0), Call.Free(2), Call.Free(1), Call.Malloc(4, more + unit)]);
        }
    }

    /// <summary>Holes with a live block after each, and requests that must choose among them.</summary>
    public IEnumerable<Script> Choices() => Enumerable.Range(0, 40).Select(round =>
    {
        int count = 2 + (round / 8);
        long step = Math.Clamp(capacity / 400, 1, _random.GetItems<long>([8, 16, 64], 1)[0]);
        long[] sizes = [.. Enumerable.Range(0, count).Select(_ => step * _random.Next(4, 48))];
        int[] frees = [.. Enumerable.Range(0, count).Select(hole => 2 * hole)];
        _random.Shuffle(frees);
        return Make(
        [
            .. sizes.SelectMany((size, hole) => new[] { Call.Malloc(2 * hole, size), Call.Malloc((2 * hole) + 1, 16) }),
            .. frees.Select(Call.Free),
            .. sizes.Select((_, index) => Call.Malloc(100 + index, Pick(sizes) / _random.Next(1, 4))),
        ]);
    });

    /// <summary>Random calls on a few sizes and on those just beside them, where off-by-one errors live.</summary>
    public IEnumerable<Script> Brief() => Enumerable.Range(0, 120).Select(round =>
    {
        long largest = Math.Min(capacity / 2, Pick([40, 200, 2000, 20_000, 200_000]));
        long[] sizes = [.. Enumerable.Range(0, 3).Select(_ => AnySize(largest))];
        long Near() => Math.Max(1, (Pick(sizes) * Pick([1, 1, 1, 2])) + Pick([0, 0, 0, _random.Next(-72, 73)]));
        return Churn(12 + round, 3 + (round / 10), Near, resizes: true);
    });

    /// <summary>The first has more requests than an array can hold.</summary>
    public IEnumerable<Script> Lengthy() =>
    [
        Churn(6000, 300, () => AnySize(Math.Min(capacity / 8, 600)), resizes: true),
        Churn(6000, 300, () => AnySize(Math.Min(capacity / 64, 100_000)), resizes: true),
        Churn(3000, 1000, () => _random.Next(1, 25), resizes: true),
    ];

    /// <summary>Threads that free each other's blocks: first one call at a time, and then all at once.</summary>
    public IEnumerable<Script> Threaded()
    {
        for (int round = 0; round < 20; round++)
            yield return Spread(
                Churn(12 + (8 * round), 4 + round, () => 16 << _random.Next(5)), Threading.InTurn, 3, 2);
        foreach ((int calls, int threads) in new[] { (200, 2), (2000, 4), (40_000, 4), (40_000, 8), (100_000, 2) })
        {
            Script script = Churn(calls, 50 * threads, () => AnySize(1024));
            yield return Spread(script, Threading.AtOnce, threads, int.MaxValue);
            yield return Spread(script, Threading.AtOnce, threads, 16);
        }

        // With so few blocks, the lists keep falling empty, which is when their heads are written.
        yield return Spread(Churn(100_000, 12, () => 16), Threading.AtOnce, 4, int.MaxValue);
    }

    /// <summary>The script, with a getter read after each call of a short one, or now and then.</summary>
    public static Script Reading(Getter getter, Script script)
    {
        int every = 1 + (script.Calls.Length / 200);
        return new Script([.. script.Calls.Chunk(every).SelectMany(calls => calls.Append(Call.Read(getter)))]);
    }

    /// <summary>Blocks of random sizes are replaced in a random order. In an array they fill about a third.</summary>
    public IEnumerable<Workload> Measured()
    {
        foreach ((string name, long largest, int share) in new[] { ("small", 512L, 128), ("large", 65_536L, 16) })
        {
            long top = Math.Max(2, Math.Min(largest, capacity / share));
            int live = (int)Math.Clamp(capacity / 3 / ((top / 2) + 24), 1, 1000);
            yield return new Workload(name, Churn(20_000, live, () => _random.NextInt64(1, top + 1)), capacity);
        }
    }

    /// <summary>
    /// A request for 0 bytes is made for 1, as the interfaces differ over it. Alignment is not asked for.
    /// </summary>
    public static Workload Read(string path, List<string> warnings)
    {
        using var trace = TraceReader.Open(path);
        List<Call> calls = [];
        var steps = new Step[4096];
        bool isCut = false;
        for (int count; !isCut && (count = trace.Read(steps, out _)) > 0;)
        {
            foreach (Step step in steps.Take(count).Where(step => step.Kind != StepKind.None))
            {
                if (isCut = calls.Count == MostTraceCalls || step.Size > Limits.HeapBytes)
                    break;
                CallKind kind = step.Kind == StepKind.Resize ? CallKind.Realloc : CallKind.Malloc;
                long size = Math.Max(1, step.Size);
                calls.Add(step.Kind == StepKind.Free ? Call.Free(step.Slot) : new Call(kind, step.Slot, size));
            }
        }

        warnings.AddRange(trace.Warnings);
        if (isCut)
            warnings.Add($"{path} is beyond the limits of a check: only its first {calls.Count} calls are made.");
        return new Workload(path, new Script([.. calls]) { Trace = path });
    }

    private Script Make(IEnumerable<Call> calls) =>
        new Script([.. calls.Select(call => call with { Size = Math.Min(call.Size, _largest) })]).For(family);

    private Script Churn(int count, int mostLive, Func<long> nextSize, bool resizes = false)
    {
        List<Call> calls = [];
        List<int> live = [];
        while (calls.Count < count)
        {
            // The nearer to the most, the likelier a free.
            int index = _random.Next(Math.Max(1, live.Count));
            if (_random.Next(mostLive, 3 * mostLive) < 4 * live.Count - mostLive || (live.Count > 0 && OneIn(4)))
            {
                calls.Add(Call.Free(live[index]));
                live[index] = live[^1];
                live.RemoveAt(live.Count - 1);
            }
            else if (resizes && family.Realloc != null && live.Count > 0 && OneIn(3))
            {
                calls.Add(new Call(CallKind.Realloc, live[index], nextSize()));
            }
            else
            {
                live.Add(calls.Count);
                calls.Add(new Call(resizes && OneIn(8) ? CallKind.Calloc : CallKind.Malloc, calls.Count, nextSize()));
            }
        }
        return Make(calls);
    }

    /// <summary>Gives each block to a thread. One free in so many is made by any thread.</summary>
    private Script Spread(Script script, Threading threading, int threads, int foreignFrees) =>
        (script with { Threading = threading }).With(script.Calls.Select(call => call with
        {
            Thread = call.Kind == CallKind.Free && OneIn(foreignFrees) ? _random.Next(threads) : call.Block % threads,
        }));

    /// <summary>Small sizes are as likely as large ones, by their logarithm.</summary>
    private long AnySize(long largest) => (long)Math.Pow(Math.Max(1, largest), _random.NextDouble());

    private long Pick(long[] choices) => choices[_random.Next(choices.Length)];

    private bool OneIn(int count) => _random.Next(count) == 0;
}
