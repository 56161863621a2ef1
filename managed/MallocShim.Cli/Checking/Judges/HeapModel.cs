namespace MallocShim.Cli.Checking.Judges;

/// <summary>A live block's footprint, or free room that was once handed out.</summary>
internal sealed record Piece(long Start, long End)
{
    /// <summary>The call that gave the block; null for what is left of a freed block that was partly reused.</summary>
    public Made? Origin { get; init; }

    public string Owner { get; init; } = "";

    /// <summary>The index of the call that freed it; null while it is live.</summary>
    public int? FreedAt { get; set; }

    /// <summary>While it is live, it may own all from here...</summary>
    public long ReachDown { get; set; }

    /// <summary>...up to here.</summary>
    public long ReachUp { get; set; }

    public bool IsLive => FreedAt == null;
}

/// <summary>Free pieces that touch. From <c>Start</c> to <c>End</c>, no live block can own any of them.</summary>
/// <param name="Pieces">By address.</param>
/// <param name="Start">Where it is surely free from.</param>
/// <param name="End">Where it is surely free to.</param>
/// <param name="Most">The room between its two live neighbours; null unless it has both.</param>
internal sealed record Hole(Piece[] Pieces, long Start, long End, long? Most)
{
    public long Least => End - Start;
}

/// <summary>
/// What can be known of a heap from the addresses that it handed out. It errs one way only: what it calls free is free.
/// </summary>
/// <remarks>
/// Pieces start at a payload and not at its header, which shifts them all alike. Room that was never handed out is not
/// known to be free, and is no piece.
/// </remarks>
internal sealed class HeapModel(Layout layout, long heapStart)
{
    private static readonly Comparer<Piece> s_byEnd =
        Comparer<Piece>.Create((one, other) => one.End.CompareTo(other.End));

    // Disjoint, and by address.
    private readonly List<Piece> _pieces = [];
    private readonly Dictionary<int, Piece> _live = [];
    private long? _heapEnd;

    public long LiveFootprints { get; private set; }

    /// <summary>The most that the live blocks may hold beyond their footprints.</summary>
    public long LiveSlack => _live.Values.Sum(piece => piece.ReachUp - piece.End + piece.Start - piece.ReachDown);

    /// <returns>False if the call contradicts the layout, after which the model is of no use.</returns>
    public bool Apply(Made made)
    {
        long growth = made.HeapEnd - (_heapEnd ?? heapStart);
        _heapEnd = made.HeapEnd;
        if (made.Call.Kind is CallKind.Free or CallKind.Realloc && _live.Remove(made.Call.Block, out Piece? freed))
        {
            freed.FreedAt = made.Index;
            LiveFootprints -= freed.End - freed.Start;
        }

        if (growth < 0)
            _pieces.RemoveAll(piece => !piece.IsLive && piece.End > _heapEnd + layout.Overhead);
        return !made.GaveBlock || Place(made, growth);
    }

    public IEnumerable<Hole> Holes()
    {
        Piece? below = null;
        for (int first = 0, end = 1; first < _pieces.Count; first = end++)
        {
            if (_pieces[first].IsLive)
            {
                below = _pieces[first];
                continue;
            }

            while (end < _pieces.Count && !_pieces[end].IsLive && _pieces[end].Start == _pieces[end - 1].End)
                end++;
            Piece? above = NearestLive(end, +1);
            long start = _pieces[first].Start, stop = _pieces[end - 1].End;
            yield return new Hole(
                [.. _pieces.GetRange(first, end - first)],
                Math.Max(start, below?.ReachUp ?? start),
                Math.Min(stop, above?.ReachDown ?? stop),
                below?.End == start && above?.Start == stop ? stop - start : null);
        }
    }

    private bool Place(Made made, long growth)
    {
        long start = made.Result, end = start + layout.Footprint(made.Call.Size);
        int first = _pieces.BinarySearch(new Piece(0, start), s_byEnd) is var found && found >= 0 ? found + 1 : ~found;
        int last = first;
        for (; last < _pieces.Count && _pieces[last].Start < end; last++)
        {
            if (_pieces[last].IsLive)
                return false;
        }

        // A block for which the heap grew by just its footprint can hold nothing more.
        long slack = growth == end - start && first == last ? 0 : layout.Slack(made.Call.Size);
        Piece? below = NearestLive(first - 1, -1), above = NearestLive(last, +1);
        var block = new Piece(start, end)
        {
            Origin = made,
            Owner = made.Name,
            ReachDown = Math.Max(start - slack, below?.End ?? Math.Min(heapStart, start)),
            ReachUp = Math.Min(end + slack, above?.Start ?? long.MaxValue),
        };
        below?.ReachUp = Math.Min(below.ReachUp, start);
        above?.ReachDown = Math.Max(above.ReachDown, end);

        List<Piece> replacement = [block];
        if (first < last && _pieces[first].Start < start)
            replacement.Insert(0, _pieces[first] with { End = start, Origin = null });
        if (first < last && _pieces[last - 1].End > end)
            replacement.Add(_pieces[last - 1] with { Start = end, Origin = null });
        _pieces.RemoveRange(first, last - first);
        _pieces.InsertRange(first, replacement);
        _live[made.Call.Block] = block;
        LiveFootprints += end - start;
        return true;
    }

    private Piece? NearestLive(int index, int step)
    {
        while (index >= 0 && index < _pieces.Count && !_pieces[index].IsLive)
            index += step;
        return _pieces.ElementAtOrDefault(index);
    }
}
