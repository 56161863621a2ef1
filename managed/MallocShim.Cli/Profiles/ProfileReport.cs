using System.Text.RegularExpressions;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Profiles;

/// <summary>The stacks that share their innermost frames. The margin is two standard deviations.</summary>
internal sealed record TopSite(long Bytes, long MarginBytes, double Blocks, long Samples, Place[] Frames);

/// <summary>All sites' sum by one measure, and the largest of them.</summary>
internal sealed record Ranking(long Bytes, long MarginBytes, TopSite[] Sites);

/// <summary>The result of <c>report</c>, in the shape of its JSON. There is no peak in a growth.</summary>
internal sealed partial record ProfileReport(
    int Version, string Program, int Pid, string State, double Seconds, long Rate, bool IsGrowth, Ranking Live,
    Ranking? Peak, Ranking Allocated, HistoryPoint[] History, string[] Warnings)
{
    public const int UsualDepth = 3;
    private const int LongestName = 60;

    public Ranking? Pinned { get; init; }

    public GrowthBase? Base { get; init; }

    public static ProfileReport Of(Profile profile, Names names, int top, int depth = UsualDepth)
    {
        var sites = profile.Sites.Select(site => (Site: site, Frames: FramesOf(names.Of(site), depth)))
            .GroupBy(each => string.Join<Place>('\0', each.Frames)).ToArray();
        Ranking Rank(Measure measure) => new(
            profile.Total(measure).Bytes,
            profile.Total(measure).Margin,
            [
                .. (from same in sites
                    let sum = Amount.Sum(same.Select(each => each.Site[measure]))
                    where !sum.IsEmpty
                    orderby sum.Bytes descending
                    select new TopSite(
                        sum.Bytes, sum.Margin, sum.Blocks, sum.Samples, same.First().Frames))
                    .Take(top),
            ]);
        return new ProfileReport(
            1, profile.Program, profile.ProcessId, profile.State.ToString().ToLowerInvariant(),
            profile.Milliseconds / 1000.0, profile.Rate, profile.IsGrowth, Rank(Measure.Live),
            profile.IsGrowth ? null : Rank(Measure.Peak), Rank(Measure.Allocated), profile.History,
            [.. profile.Warnings, .. names.Warnings])
        {
            Pinned = profile.PinnedBytes != null ? Rank(Measure.Pinned) : null,
            Base = profile.Base,
        };
    }

    public string Title() => $"{Program} (process {Pid}), after {Seconds:F1} s: "
        + (Rate == 1 ? "every call counted" : $"a sample for each {Units.Bytes(Rate)}");

    public string HeadingOf(Measure measure) => (measure, IsGrowth, State) switch
    {
        (Measure.Live, true, _) => "Growth in live bytes",
        (Measure.Live, _, "exited") => "Still live at exit",
        (Measure.Live, _, _) => "Live at the last sample",
        (Measure.Peak, _, _) => "Live at the peak",
        (Measure.Pinned, true, _) => "Growth in pinned bytes",
        (Measure.Pinned, _, _) => "Pinned by live blocks",
        _ => IsGrowth ? "Allocated since the base" : "Allocated in all",
    };

    public ResultTable[] ToTables() =>
    [
        .. from each in Enum.GetValues<Measure>().Zip([Live, Peak, Allocated, Pinned])
           where each.Second != null
           select ToTable(HeadingOf(each.First), each.Second),
    ];

    /// <summary>
    /// Starts at the program's own code, past the C++ library's. Only the first frame keeps its line.
    /// </summary>
    private static Place[] FramesOf(Place[] stack, int depth)
    {
        Place[] own = [.. stack.SkipWhile(place =>
            LibraryFunction().IsMatch(place.Function) || place.File?.Contains("/include/c++/") == true)];
        own = own.Length > 0 ? own : stack;
        return [own[0], .. own.Take(1..depth).Select(caller => new Place(caller.Function))];
    }

    private static ResultTable ToTable(string heading, Ranking ranking) => new(
        $"{heading}: {Units.Bytes(ranking.Bytes)}",
        ["bytes", "within", "blocks", "samples", "call site < its callers"],
        [
            .. ranking.Sites.Select(site => (string[])
            [
                Units.Bytes(site.Bytes),
                site.MarginBytes == 0 ? "exact"
                    : site.Bytes == 0 ? Units.Unknown
                    : $"{Math.Ceiling(100.0 * site.MarginBytes / Math.Abs(site.Bytes))}%",
                $"{site.Blocks:N0}",
                $"{site.Samples:N0}",
                string.Join(" < ", site.Frames.Select(Describe)),
            ]),
        ],
        [])
    { TextColumn = 4 };

    private static string Describe(Place place) =>
        (place.Function.Length <= LongestName ? place.Function : $"{place.Function[..(LongestName - 3)]}...")
        + (place.File == null ? "" : $" ({Path.GetFileName(place.File)}:{place.Line})");

    [GeneratedRegex(@"^(operator new|([\w ]+[*&]* )?(std|__gnu_cxx)::)")]
    private static partial Regex LibraryFunction();
}
