using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Profiles;

/// <summary>
/// The stacks that share their innermost frames. The margin is two standard deviations. Only live bytes have an age
/// and a trend.
/// </summary>
internal sealed record TopSite(
    long Bytes, long MarginBytes, double Blocks, long Samples, Place[] Frames, double? AgeSeconds, long? BytesPerSecond,
    bool? KeepsGrowing);

/// <summary>The total by one measure, and the largest call sites.</summary>
internal sealed record Ranking(long Bytes, long MarginBytes, TopSite[] Sites);

/// <summary>Joins a profile's stacks into call sites, and ranks them.</summary>
internal sealed class CallSites
{
    // So many times the rate may go without a sample, once in 20 runs.
    private const int RatesUnseen = 3;

    // Each is compared with each, so the time needs a bound. The smaller ones are all marked.
    private const int MostComparedGrowers = 256;

    private const int FramesKeptOfIdleStacks = 16;

    private readonly Profile _profile;
    private readonly int _depth;
    private readonly Dictionary<string, Place> _callers = [];
    private readonly Dictionary<Place[], List<Site>> _stacks = new(SequenceComparer<Place>.Instance);
    private readonly ILookup<bool, Grower> _growersByReplacing;
    private readonly HashSet<Site> _growing = new(ReferenceEqualityComparer.Instance);

    public CallSites(Profile profile, Names names, LibraryFrames library, int depth)
    {
        (_profile, _depth) = (profile, depth);
        NamedSite[] stacks = [.. profile.Sites.Select(site => new NamedSite(site, OwnPlaces(site)))];
        SkippedWrappers = library.HasPattern ? [] : Wrappers.Skip(stacks);

        var search = new GrowthSearch(profile);
        List<Grower> found = [];
        foreach (IGrouping<Place[], NamedSite> same in
            stacks.GroupBy(stack => FramesFrom(stack.Places), _stacks.Comparer))
        {
            _stacks[same.Key] = [.. same.Select(stack => stack.Site)];
            found.AddRange(search.In([.. same]));
        }

        Grower[] growers = [.. found.OrderByDescending(grower => grower.Rise)];
        Grower[] largest = [.. growers.Take(MostComparedGrowers)];
        _growersByReplacing = growers.Index().ToLookup(
            each => each.Index < largest.Length && search.OnlyReplaces(each.Item, largest), each => each.Item);
        _growing.UnionWith(_growersByReplacing[false].SelectMany(grower => grower.Stacks).Select(each => each.Site));

        // Only a stack with something live can grow, so the others need not keep their outer frames.
        Place[] OwnPlaces(Site site) => library.Skip(names.Of(site)) is var all && site.Live.Bytes > 0
            ? all
            : all[..Math.Min(all.Length, depth + FramesKeptOfIdleStacks)];
    }

    /// <summary>The functions that were taken for wrappers of <c>malloc</c>.</summary>
    public string[] SkippedWrappers { get; }

    public Ranking Rank(Measure measure, int top)
    {
        TopSite[] sites =
        [
            .. _stacks.Where(each => !Sum(each.Value, measure).IsEmpty)
                .OrderByDescending(each => Sum(each.Value, measure).Bytes)
                .Take(top).Select(each => Describe(each.Key, each.Value, measure)),
        ];
        if (measure == Measure.Pinned)
            return new Ranking(_profile.PinnedBytes ?? 0, 0, sites);
        Amount total = _profile.Total(measure);
        long unseen = _profile.Rate > 1 ? RatesUnseen * _profile.Rate : 0;
        return new Ranking(total.Bytes, Math.Max(total.Margin, unseen), sites);
    }

    /// <summary>The quickest first. A slow leak may be far from the top by its bytes.</summary>
    public TopSite[] Growing(int top) => [.. Describe(_growersByReplacing[false]).Take(top)];

    /// <summary>Those that grow only as fast as like blocks from other stacks are freed.</summary>
    public TopSite[] Replacing() => [.. Describe(_growersByReplacing[true])];

    private static Amount Sum(List<Site> stacks, Measure measure) => Amount.Sum(stacks.Select(site => site[measure]));

    /// <summary>Only the first frame keeps its line.</summary>
    private Place[] FramesFrom(ArraySegment<Place> places) => [places[0], .. places.Take(1.._depth).Select(AsCaller)];

    private Place AsCaller(Place place) => _callers.TryGetValue(place.Function, out Place? caller)
        ? caller
        : _callers[place.Function] = new Place(place.Function);

    private IEnumerable<TopSite> Describe(IEnumerable<Grower> growers) =>
        growers.Select(grower => Describe(
                FramesFrom(grower.Stacks[0].Places[grower.PartsAt..]),
                [.. grower.Stacks.Select(stack => stack.Site)],
                Measure.Live))
            .OrderByDescending(site => site.BytesPerSecond);

    private TopSite Describe(Place[] frames, List<Site> stacks, Measure measure)
    {
        Amount sum = Sum(stacks, measure);
        Trend? trend = measure == Measure.Live ? Trend.Of(stacks, _profile.Milliseconds) : null;
        return new TopSite(
            sum.Bytes, sum.Margin, sum.Blocks, sum.Samples, frames, trend?.AgeSeconds, trend?.BytesPerSecond,
            trend == null ? null : trend.KeepsGrowing && stacks.Exists(_growing.Contains));
    }
}
