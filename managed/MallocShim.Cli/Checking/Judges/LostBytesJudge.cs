namespace MallocShim.Cli.Checking.Judges;

/// <summary>
/// A hole that is too tight to be split is handed out whole, and must come back whole. If the block takes on the
/// request's size instead, the rest is lost for good. That also keeps holes from merging, but the merging is innocent.
/// </summary>
internal sealed class LostBytesJudge(Family family, Layout layout, long capacity)
{
    private const long Request = 192;

    /// <param name="run">Makes calls on a fresh allocator.</param>
    public Fault? Search(Func<Script, Run> run)
    {
        long tightest = layout.Split?.Small.Spare ?? layout.Footprint(1);
        foreach (long larger in new long[] { 8, 16, 1 }.Select(extra => Request + extra))
        {
            long rest = layout.Footprint(larger) - layout.Footprint(Request);
            if (rest == 0 || rest >= tightest || capacity < 4 * larger)
                continue;

            // The second block keeps the hole apart. In an array it also leaves no other room.
            long second = capacity == Probes.Unlimited ? 16 : capacity - layout.Footprint(larger) - (Request / 2);
            Call[] hole = [Call.Malloc(0, larger), Call.Malloc(1, second), Call.Free(0)];
            Call[] reuse = [Call.Malloc(2, Request), Call.Free(2), Call.Malloc(3, larger)];
            if (run(new([.. hole, Call.Malloc(2, larger)])).Calls is [var first, { GaveBlock: true }, _, var again]
                && again.Result == first.Result
                && Judge(run(new([.. hole, .. reuse]))) is { } fault)
            {
                return fault;
            }
        }
        return null;
    }

    private Fault? Judge(Run run)
    {
        if (run.Calls is not [var first, _, _, var reuse, var freed, var last] || reuse.Result < first.Result
            || reuse.Result >= first.End || !(last.WasRefused || last.HeapEnd > freed.HeapEnd))
        {
            return null;
        }

        return new Fault(
            FaultKind.LostBytes, run, last.Index,
            $"{family.Spell(last.Call)} {(last.WasRefused ? "gives NULL" : "grows the heap")}, though the room of "
                + $"{first.Name} is free again. Some of its bytes went missing when {reuse.Name} reused it.")
        {
            Test = last.WasRefused ? $"{last.Name} == NULL" : "heap_end() > old_break",
            Hint = "A block that is not split must keep its own size, and not take that of the request.",
            Place = reuse.Result == first.Result ? (reuse.End, first.End) : (first.Result, reuse.Result),
        };
    }
}
