using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Profiles;

/// <summary>Says what the search for leaks could not tell.</summary>
internal static class GrowthAdvice
{
    // About twice the fewest that can be marked, since chance and the start-up take some of a leak's samples.
    private const int SamplesToTell = 16;

    public static IEnumerable<string> On(Profile profile, ProfileReport report, CallSites sites)
    {
        if (sites.Replacing() is [var quickest, ..])
        {
            yield return $"{ShortName.Of(quickest.Frames[0].Function)} grows by {Units.Bytes(quickest.BytesPerSecond)}"
                + "/s, but is not marked, since blocks of a like size from other call stacks are freed as fast.";
        }

        if (Limit(profile, report) is { } limit && profile.Sites.Any(MayBeLeaking))
            yield return limit;
    }

    /// <summary>
    /// How small a leak would have gone unseen; null if one was seen, or no rate could have shown it.
    /// </summary>
    public static string? Limit(Profile profile, ProfileReport report) =>
        report is { Growing: [], Rate: > 1 } && profile.Milliseconds >= Trend.ShortestRunMilliseconds
        && profile.Sites is [{ Timing: not null }, ..]
            ? "Nothing is marked as growing, but samples are too few to tell a leak of less than "
                + $"{Units.Bytes(SamplesToTell * report.Rate)} in all. To see a smaller one, wait longer, or profile "
                + $"with {Advice.RateOption(Math.Max(report.Rate / 16, 1))}."
            : null;

    private static bool MayBeLeaking(Site site) =>
        site is { Live: { Variance: > 0, Samples: < SamplesToTell } } && Levels.Of([site]) is { Freed: 0 } levels
        && levels.GrowthSince(levels.Half) > 0;
}
