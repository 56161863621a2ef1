using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Profiles;

/// <summary>The result of <c>report</c>, in the shape of its JSON. What the profile cannot tell is null.</summary>
internal sealed record ProfileReport(
    int Version, string Program, int Pid, string State, double Seconds, long Rate, bool IsGrowth, Ranking Live,
    Ranking? Peak, Ranking Allocated, HistoryPoint[] History, string[] Warnings)
{
    public const int UsualDepth = 3;

    public Ranking? Pinned { get; init; }

    /// <summary>The part of the measured total that no call site accounts for.</summary>
    public long? UnsampledPinnedBytes { get; init; }

    /// <summary>The part of the allocated total whose call stacks have lost their outer frames.</summary>
    public long FoldedAllocatedBytes { get; init; }

    public TopSite[] Growing { get; init; } = [];

    /// <summary>The functions that were skipped as wrappers of <c>malloc</c>.</summary>
    public string[] Wrappers { get; init; } = [];

    public Census? Resident { get; init; }

    public long? StartUnixMilliseconds { get; init; }

    public GrowthBase? Base { get; init; }

    /// <summary>What to make of the figures, as sentences.</summary>
    public string[] Notes { get; init; } = [];

    public static ProfileReport Of(
        Profile profile, Names names, int top, int depth = UsualDepth, LibraryFrames? library = null)
    {
        var sites = new CallSites(profile, names, library ?? new LibraryFrames(), depth);
        Ranking? RankIfAny(Measure measure) => profile.Measures.Contains(measure) ? sites.Rank(measure, top) : null;
        var report = new ProfileReport(
            1, profile.Program, profile.ProcessId, profile.State.ToString().ToLowerInvariant(),
            profile.Milliseconds / 1000.0, profile.Rate, profile.IsGrowth, sites.Rank(Measure.Live, top),
            RankIfAny(Measure.Peak), sites.Rank(Measure.Allocated, top), profile.History,
            [.. profile.Warnings, .. names.Warnings])
        {
            Pinned = RankIfAny(Measure.Pinned),
            UnsampledPinnedBytes = UnsampledPinnedIn(profile),
            FoldedAllocatedBytes = profile.FoldedBytes(),
            Growing = sites.Growing(top),
            Wrappers = sites.SkippedWrappers,
            Resident = profile.Census,
            StartUnixMilliseconds = profile.StartUnixMilliseconds,
            Base = profile.Base,
        };
        return report with { Notes = [.. Advice.On(profile, report), .. GrowthAdvice.On(profile, report, sites)] };
    }

    public string Title() => $"{Program} (process {Pid}), after {Seconds:F1} s: "
        + (Rate == 1 ? "every call counted" : $"a sample for each {Units.Bytes(Rate)}");

    /// <summary>A sentence that names the skipped wrappers; null if there are none.</summary>
    public string? WrappersInWords()
    {
        const int MostNamed = 6;
        string named = string.Join(", ", Wrappers.Take(MostNamed).Select(name => ShortName.Of(name)));
        string more = Wrappers.Length > MostNamed ? $" and {Wrappers.Length - MostNamed} more" : "";
        return Wrappers is [] ? null
            : $"Call sites skip these wrappers of malloc: {named}{more}. To skip none, use --ignore '^$'.";
    }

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

    /// <summary>One for each of the profile's measures, in their order.</summary>
    public ResultTable[] ToTables() =>
    [
        .. from each in Enum.GetValues<Measure>().Zip([Live, Peak, Allocated, Pinned])
           where each.Second != null
           select SiteTables.Of(this, each.First, each.Second),
    ];

    private static long? UnsampledPinnedIn(Profile profile)
    {
        if (profile is not { IsGrowth: false, PinnedBytes: { } measured })
            return null;

        // Scaling has rounded each stack to a whole byte.
        long rest = measured - profile.Total(Measure.Pinned).Bytes;
        return rest > profile.Sites.Count(site => !site.Pinned.IsEmpty) ? rest : 0;
    }
}
