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

    private readonly Profile _profile;
    private readonly Dictionary<Place[], List<Site>> _stacks = new(SequenceComparer<Place>.Instance);

    public CallSites(Profile profile, Names names, LibraryFrames library, int depth)
    {
        _profile = profile;

        // Only the first frame keeps its line.
        Dictionary<string, Place> callers = [];
        Place AsCaller(Place place) => callers.TryGetValue(place.Function, out Place? caller)
            ? caller
            : callers[place.Function] = new Place(place.Function);
        foreach (Site site in profile.Sites)
        {
            Place[] own = library.Skip(names.Of(site));
            Place[] frames = [own[0], .. own.Take(1..depth).Select(AsCaller)];
            if (_stacks.TryGetValue(frames, out List<Site>? same))
                same.Add(site);
            else
                _stacks[frames] = [site];
        }
    }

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
    public TopSite[] Growing(int top) =>
    [
        .. _stacks.Where(each => Trend.Of(each.Value, _profile.Milliseconds) is { KeepsGrowing: true })
            .Select(each => Describe(each.Key, each.Value, Measure.Live))
            .OrderByDescending(site => site.BytesPerSecond).Take(top),
    ];

    private static Amount Sum(List<Site> stacks, Measure measure) => Amount.Sum(stacks.Select(site => site[measure]));

    private TopSite Describe(Place[] frames, List<Site> stacks, Measure measure)
    {
        Amount sum = Sum(stacks, measure);
        Trend? trend = measure == Measure.Live ? Trend.Of(stacks, _profile.Milliseconds) : null;
        return new TopSite(
            sum.Bytes, sum.Margin, sum.Blocks, sum.Samples, frames, trend?.AgeSeconds, trend?.BytesPerSecond,
            trend?.KeepsGrowing);
    }
}
