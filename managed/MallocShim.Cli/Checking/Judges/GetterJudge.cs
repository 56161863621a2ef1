namespace MallocShim.Cli.Checking.Judges;

/// <summary>Holds one getter to the bounds that the break and the blocks seen put on it.</summary>
/// <param name="family">The allocator.</param>
/// <param name="layout">Its blocks' sizes.</param>
/// <param name="getter">The getter.</param>
internal sealed class GetterJudge(Family family, Layout layout, Getter getter)
{
    /// <summary>
    /// What padding or end markers may take, each time that the heap grows by other than a footprint.
    /// </summary>
    private const long GrowthOverhead = 64;

    /// <summary>
    /// What the getter counts beyond the bounds when one block is live: a list's head, or the program's data.
    /// </summary>
    private long _offset;

    /// <summary>A script whose run <see cref="Calibrate"/> takes.</summary>
    public Script Probe => new([Call.Malloc(0, 64), Call.Read(getter)]);

    public void Calibrate(Run run)
    {
        (Made made, long least, long most) = Readings(run).FirstOrDefault();
        long beyond = made.Result - Math.Clamp(made.Result, least, Math.Max(least, most));

        // Sizes are never near the top of their range: that is a count that went below 0.
        _offset = made.Result < 0 ? 0 : beyond;
    }

    public Fault? Judge(Run run)
    {
        foreach ((Made made, long low, long high) in Readings(run))
        {
            long least = Math.Max(0, low + Math.Min(0, _offset)), most = high + Math.Max(0, _offset);
            if (made.Result >= least && made.Result <= most)
                continue;

            (FaultKind kind, string subject) = getter switch
            {
                Getter.SegmentSize => (FaultKind.WrongSegmentSize, "the heap, headers included, has"),
                Getter.FreeSpace => (FaultKind.WrongFreeSpace, "the free blocks, headers included, have"),
                Getter.LargestFree => (FaultKind.WrongLargestFree, "the largest free block has"),
                _ => (FaultKind.WrongTotalFree, "the free blocks have"),
            };
            string bound = low == high ? $"{low}" : made.Result is >= 0 and var value && value < least
                ? $"at least {low}"
                : $"at most {high}";
            return new Fault(
                kind, run, made.Index,
                $"{family.Spell(made.Call)} gives {(ulong)made.Result}, but {subject} {bound} bytes.")
            {
                Test = $"value - {least} > {Math.Max(0, most - least)}",
            };
        }
        return null;
    }

    private IEnumerable<(Made Made, long Least, long Most)> Readings(Run run)
    {
        var model = new HeapModel(layout, run.HeapStart);
        long doubt = 0;
        foreach ((int position, Made made) in run.Calls.Index())
        {
            long growth = made.HeapEnd - run.HeapEndBefore(position), heap = made.HeapEnd - run.HeapStart;
            if (!model.Apply(made) || (made.GaveBlock && (made.Result < run.HeapStart || made.End > made.HeapEnd)))
                yield break;
            if (growth != 0 && !(made.GaveBlock && growth == layout.Footprint(made.Call.Size)))
                doubt += GrowthOverhead;
            if (made.Call.Kind != CallKind.Getter)
                continue;

            long unused = heap - model.LiveFootprints;
            (long least, long most) = getter == Getter.SegmentSize ? (heap - doubt, heap)
                : (LeastFree(model, unused - doubt), unused + (doubt > 0 ? GrowthOverhead : 0));
            yield return (made, Math.Max(0, least), most);
        }
    }

    /// <summary>The getters of payload are allowed to count headers too, and need not have merged yet.</summary>
    private long LeastFree(HeapModel model, long unused)
    {
        // A block that was not split may hold any amount.
        if (layout.Split == null)
            return 0;
        if (getter == Getter.FreeSpace)
            return unused - model.LiveSlack;

        long[] payloads =
        [
            0,
            .. model.Holes().SelectMany(hole => hole.Pieces.Select(piece => Math.Max(
                0, Math.Min(piece.End, hole.End) - Math.Max(piece.Start, hole.Start) - layout.Footprint(1)))),
        ];
        return getter == Getter.LargestFree ? payloads.Max() : payloads.Sum();
    }
}
