namespace MallocShim.Cli.Checking.Judges;

/// <summary>
/// The two rules of placement: the heap does not grow while a hole fits, and best fit takes the smallest hole. In a
/// heap that cannot grow, giving NULL stands for growth.
/// </summary>
internal sealed class PlacementJudge(Family family, Layout layout, long capacity)
{
    /// <summary>A published variant of best fit stops at a hole that is no more than this too large.</summary>
    private const long GoodEnough = 16;

    /// <summary>Each call may need a look at every hole, so only a run's first calls are judged.</summary>
    private const int MostCalls = 10_000;

    public Fault? JudgeGrowth(Run run) => JudgeEach(run, (model, made, grew) =>
        (grew || (made.WasRefused && made.Call.Size <= capacity))
            && model.Holes().FirstOrDefault(hole => Fits(hole, made.Call.Size)) is { } unused
            ? Ignored(unused, made, run)
            : null);

    public Fault? JudgeBestFit(Run run) =>
        JudgeEach(run, (model, made, _) => made.GaveBlock ? PassedOver([.. model.Holes()], made, run) : null);

    private Fault? JudgeEach(Run run, Func<HeapModel, Made, bool, Fault?> judgeRequest)
    {
        var model = new HeapModel(layout, run.HeapStart);

        // A block that was resized in place may hold any amount.
        IEnumerable<Made> judged = run.Calls.Take(MostCalls).TakeWhile(made => made.Call.Kind != CallKind.Realloc);
        foreach ((int position, Made made) in judged.Index())
        {
            if (made.Call.GivesBlock
                && judgeRequest(model, made, made.HeapEnd > run.HeapEndBefore(position)) is { } fault)
                return fault;
            if (!model.Apply(made))
                break;
        }
        return null;
    }

    /// <summary>
    /// Beyond doubt: with room to split, or as the very block that an equal request had. Solutions differ over a hole
    /// in between.
    /// </summary>
    private bool Fits(Hole hole, long size) =>
        HasRoom(hole.Least, size)
        || (hole is { Pieces: [{ Origin.Call.Size: var earlier }] } && earlier == size && hole.Least == hole.Most);

    private bool HasRoom(long room, long size) => room >= layout.Footprint(size) + layout.Slack(size);

    private Fault Ignored(Hole hole, Made made, Run run)
    {
        long Room(Piece piece) => Math.Min(piece.End, hole.End) - Math.Max(piece.Start, hole.Start);
        Piece? alone = hole.Pieces.Length == 1
            ? hole.Pieces[0]
            : hole.Pieces.FirstOrDefault(piece => HasRoom(Room(piece), made.Call.Size));
        (FaultKind kind, string reason) = (alone, hole.Pieces) switch
        {
            ({ Origin: { } origin }, _) =>
                (FaultKind.NoReuse, $"{alone.Owner}'s {origin.Call.Size} bytes are free. A freed block is not reused"),
            ({ }, _) =>
                (FaultKind.NoSplit, $"the rest of {alone.Owner}'s room would do. A large hole is not split"),
            (_, [{ Origin: not null } low, { Origin: not null } high]) when high.FreedAt > low.FreedAt =>
                (FaultKind.NoMergeWithPrevious, $"{Together(hole)}. {high.Owner} did not join the hole before it"),
            (_, [{ Origin: not null } low, { Origin: not null }]) =>
                (FaultKind.NoMergeWithNext, $"{Together(hole)}. {low.Owner} did not join the hole after it"),
            _ => (FaultKind.NoMerge, $"{Together(hole)}. Holes that touch are not all merged"),
        };
        string what = made.WasRefused ? "gives NULL" : "grows the heap";
        return new Fault(kind, run, made.Index, $"{family.Spell(made.Call)} {what}, though {reason}.")
        {
            Test = made.WasRefused ? $"{made.Name} == NULL" : "heap_end() > old_break",
            Place = (hole.Pieces[0].Start, hole.Pieces[^1].End - layout.Overhead),
        };
    }

    private static string Together(Hole hole) =>
        $"the free room of {string.Join(" + ", hole.Pieces.Select(NameOf).Distinct())} would do";

    private static string NameOf(Piece piece) => piece.Origin != null ? piece.Owner : $"the rest of {piece.Owner}";

    /// <summary>Only holes of one piece are compared, since an allocator may put off merging until it must.</summary>
    private Fault? PassedOver(Hole[] holes, Made made, Run run)
    {
        long size = made.Call.Size;
        Hole? taken = holes.FirstOrDefault(hole =>
            hole.Pieces is [var piece] && piece.Start <= made.Result && made.End <= piece.End);
        Hole? better = holes.Where(hole => hole.Pieces.Length == 1 && hole.Most < taken?.Least && Fits(hole, size))
            .MinBy(hole => hole.Most);
        if (better == null || taken!.Least <= layout.Footprint(size) + GoodEnough)
            return null;

        string first = run.Calls[0].Name;
        return new Fault(
            FaultKind.NotBestFit, run, made.Index,
            $"{family.Spell(made.Call)} takes the hole of {taken.Least - layout.Overhead} bytes where "
                + $"{taken.Pieces[0].Owner} was, and passes over the one of {better.Most - layout.Overhead} where "
                + $"{better.Pieces[0].Owner} was.")
        {
            Test = $"{made.Name} - {first} == {made.Result - run.Calls[0].Result}",
            Place = (better.Pieces[0].Start, better.Pieces[0].End - layout.Overhead),
        };
    }
}
