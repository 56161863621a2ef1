using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Profiles;

/// <summary>The tables of call sites, for the terminal and the page.</summary>
internal static class SiteTables
{
    public static ResultTable Of(ProfileReport report, Measure measure, Ranking ranking)
    {
        string sureness = measure == Measure.Pinned ? "measured"
            : ranking.MarginBytes == 0 ? "exact"
            : $"within {Units.Bytes(ranking.MarginBytes)}";
        string unsampled = measure == Measure.Pinned && report.UnsampledPinnedBytes > 0
            ? $"; {Units.Bytes(report.UnsampledPinnedBytes)} of it by blocks that had no sample"
            : "";
        return Of($"{report.HeadingOf(measure)}: {Units.Bytes(ranking.Bytes)}, {sureness}{unsampled}", ranking.Sites);
    }

    public static ResultTable OfGrowing(ProfileReport report) =>
        Of("Kept growing in the latter half of the run", report.Growing);

    /// <summary>Such as <c>service.c:10</c>.</summary>
    public static string LineOf(Place place) => $"{Path.GetFileName(place.File)}:{place.Line}";

    private static ResultTable Of(string title, TopSite[] sites)
    {
        bool hasTrends = sites.Any(site => site.AgeSeconds != null);
        string[] figures = ["bytes", "within", "blocks", "samples", .. hasTrends ? (string[])["age", "trend"] : []];
        return new ResultTable(
            title,
            [.. figures, "call site < its callers"],
            [
                .. sites.Select(site => (string[])
                [
                    Units.Bytes(site.Bytes),
                    site.MarginBytes == 0 ? "exact"
                        : site.Bytes == 0 ? Units.Unknown
                        : $"{Math.Ceiling(100.0 * site.MarginBytes / Math.Abs((double)site.Bytes))}%",
                    $"{site.Blocks:N0}",
                    $"{site.Samples:N0}",
                    .. hasTrends ? (string[])[Units.Period(site.AgeSeconds), TrendOf(site)] : [],
                    string.Join(" < ", site.Frames.Select(Describe)),
                ]),
            ],
            [])
        { TextColumn = figures.Length };
    }

    private static string TrendOf(TopSite site) => site.BytesPerSecond switch
    {
        null => Units.Unknown,
        0 => "level",
        < 0 => $"{Units.Bytes(site.BytesPerSecond)}/s",
        _ => $"{(site.KeepsGrowing == true ? "GROWING " : "")}+{Units.Bytes(site.BytesPerSecond)}/s",
    };

    private static string Describe(Place place) =>
        ShortName.Of(place.Function) + (place.File == null ? "" : $" ({LineOf(place)})");
}
