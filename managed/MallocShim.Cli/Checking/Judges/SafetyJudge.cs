using MallocShim.Cli.Checking.Building;

namespace MallocShim.Cli.Checking.Judges;

/// <summary>What every allocator owes its caller: blocks that are its own, apart and intact, and no crash.</summary>
internal sealed class SafetyJudge(Subject subject, Family family)
{
    // What a request may take beyond its own bytes.
    private const long MostOverhead = 64;

    // Blocks that overlap are equal, so a set of disjoint blocks finds the one that a new block hits.
    private static readonly Comparer<Made> s_byPlace =
        Comparer<Made>.Create((one, other) => one.End <= other.Result ? -1 : other.End <= one.Result ? 1 : 0);

    /// <summary>Until the heap, or else the sum of all requests, has reached this, none may be refused.</summary>
    public long AssuredBytes { get; set; }

    /// <summary>The same for <c>realloc</c>, in a heap that is too small for the other.</summary>
    public long AssuredForRealloc { get; set; }

    public Fault? Judge(Run run)
    {
        Fault? fault = JudgeBlocks(run) ?? JudgeEnding(run);
        return fault != null && run.Script.Threading == Threading.AtOnce
            ? new Fault(FaultKind.Race, run, run.Script.Calls.Length - 1, $"With threads at once, {fault.Message}")
            : fault;
    }

    private Fault? JudgeBlocks(Run run)
    {
        SortedSet<Made> byPlace = new(s_byPlace);
        Dictionary<int, Made> live = [];
        long liveBytes = 0, requested = 0;
        bool isExhausted = false;
        foreach ((int position, Made made) in run.Calls.Index())
        {
            Call call = made.Call;
            Fault Found(FaultKind kind, string what, string test) =>
                new(kind, run, made.Index, $"{family.Spell(call)} {what}") { Test = test };

            isExhausted |= call.Kind == CallKind.Exhaust;
            requested += call.GivesBlock ? call.Size + MostOverhead : 0;
            if (call.Kind == CallKind.Restart)
                (byPlace, live, liveBytes) = (new(s_byPlace), [], 0);
            if (made.WasRefused && !isExhausted && MustServe(made, run, requested))
                return Found(FaultKind.Refusal, $"gives NULL, with {liveBytes} bytes in use.", $"{made.Name} == NULL");
            if (call.Kind is CallKind.Free or CallKind.Realloc && live.Remove(call.Block, out Made old))
            {
                byPlace.Remove(old);
                liveBytes -= old.Call.Size;
            }

            bool shrank = made.HeapEnd < run.HeapEndBefore(position) && run.Script.Threading != Threading.AtOnce;
            if (shrank && byPlace.Max is var top && top.End > made.HeapEnd && top.End <= run.HeapEndBefore(position))
            {
                return Found(
                    FaultKind.OutsideHeap, $"shrinks the heap, and {top.Name} is left outside.",
                    Beyond(top, "heap_end()"));
            }

            if (!made.GaveBlock)
                continue;
            if (Outside(made, run) is (string where, string test, var array))
                return Found(FaultKind.OutsideHeap, $"gives {made.Name}, which {where}.", test) with { Array = array };
            if (byPlace.TryGetValue(made, out Made hit))
            {
                long shared = Math.Min(made.End, hit.End) - Math.Max(made.Result, hit.Result);
                return Found(
                    FaultKind.Overlap,
                    $"gives {made.Name}, which shares {Bytes(shared)} with the live block {hit.Name}.",
                    $"{Beyond(made, hit.Name)} && {Beyond(hit, made.Name)}");
            }

            byPlace.Add(live[call.Block] = made);
            liveBytes += call.Size;
        }
        return null;
    }

    private bool MustServe(Made made, Run run, long requested)
    {
        Call call = made.Call;
        long growth = family.Course.Heap == HeapSource.Given ? 0 : made.HeapEnd - run.HeapStart;
        bool isRealloc = call.Kind is CallKind.Realloc or CallKind.ReallocOfNull;
        return (made.Index == 0 && call.Size == 1) || (isRealloc && requested <= AssuredForRealloc)
            || (call.Size <= family.Course.LargestRequest
                && (growth > 0 ? Math.Min(growth + call.Size, requested) : requested) <= AssuredBytes);
    }

    /// <summary>Where a block lies if it is outside the heap. Memory that cannot be followed gets the doubt.</summary>
    private (string Where, string Test, Variable? Array)? Outside(Made made, Run run)
    {
        // Far from the break, a block is in a mapping of the allocator's own, or else using it crashes.
        const long Near = 64 << 10;
        bool hasOneSource = !subject.HasOtherSources;
        long margin = hasOneSource && subject.UsesBreak ? Near : 0;
        bool isAtBreak = made.Result >= run.HeapStart - margin && made.Result < made.HeapEnd + margin;
        bool isStatic = margin > 0 && family.Course == Course.Duke && subject.VariableAt(made.Result, run) != null;
        if (family.Course.Heap != HeapSource.Own || isAtBreak || isStatic)
        {
            return Outside(made, run.HeapStart, made.HeapEnd, "the heap") is { } where
                ? (where, $"{made.Name} && ({made.Name} < heap_start || {Beyond(made, "heap_end()")})", null)
                : null;
        }

        Made first = run.Calls.First(each => each.GaveBlock);
        Variable? array = subject.VariableAt(made.Result, run)
            ?? (hasOneSource && !subject.UsesBreak ? subject.VariableAt(first.Result, run) : null);
        return array is (string name, long start, long size)
            && Outside(made, start, start + size, $"the array {name}") is { } place
            ? (place, $"{made.Name} != NULL && {made.Name} - {first.Name} == {made.Result - first.Result}", array)
            : null;
    }

    private static string? Outside(Made made, long start, long end, string heap) =>
        made.Result == -1 ? "is (void *)-1"
        : made.Result < start || made.Result > end ? $"lies outside {heap}"
        : made.End > end ? $"reaches {Bytes(made.End - end)} past the end of {heap}"
        : null;

    private Fault? JudgeEnding(Run run)
    {
        Call current = run.Current >= 0 ? run.Script.Calls[run.Current] : default;
        bool isAtOnce = run.Script.Threading == Threading.AtOnce;
        string call = isAtOnce ? "a call" : run.Current >= 0 ? family.Spell(current) : family.Init ?? "the library";
        string block = run.Touched >= 0 ? Script.NameOf(run.Script.Calls[run.Touched].Block) : "a block";
        Fault Found(FaultKind kind, string message) => new(kind, run, run.Current, message);
        return run.Ending switch
        {
            Ending.Crashed when run.Touched >= 0 =>
                Found(FaultKind.OutsideHeap, $"after {call}, {block} is not memory that the program can use."),
            Ending.Crashed => Found(FaultKind.Crash, $"{call} crashes: {SignalName(run.Code)}."),
            Ending.Exited => Found(FaultKind.Crash, $"{call} ends the program, with status {run.Code}."),
            Ending.Hung => Found(FaultKind.Hang, $"{call} does not return."),
            Ending.Damaged when current.Kind == CallKind.Realloc && block == Script.NameOf(current.Block)
                && run.Calls is [.., var last] && last.Index == run.Current =>
                Found(FaultKind.ReallocLosesData, $"{call} loses what {block} held, from byte {run.Offset} on."),
            Ending.Damaged =>
                Found(FaultKind.ChangedPayload, $"{call} changes byte {run.Offset} of the live block {block}."),
            Ending.NotZeroed => Found(FaultKind.CallocNotZero, $"{call} leaves byte {run.Offset} other than 0."),
            Ending.SbrkRace =>
                Found(FaultKind.Race, "two calls are inside sbrk together, and sbrk is not thread-safe."),
            _ => null,
        };
    }

    private static string Beyond(Made block, string address) => $"{block.Name} + {block.Call.Size} > {address}";

    private static string Bytes(long count) => Units.Count(count, "byte");

    private static string SignalName(int signal) => signal switch
    {
        4 => "illegal instruction",
        6 => "aborted",
        7 => "bus error",
        8 => "arithmetic error",
        11 => "segmentation fault",
        _ => $"signal {signal}",
    };
}
