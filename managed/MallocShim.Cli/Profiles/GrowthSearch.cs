using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Profiles;

/// <summary>Stacks that keep growing, and share their frames up to the one at which they part from the rest.</summary>
internal sealed record Grower(NamedSite[] Stacks, int PartsAt, Levels Levels)
{
    public double Rise => Levels.GrowthSince(Levels.AfterStartUp);
}

/// <summary>Looks for growth on whole stacks, since a leak may share its call site with far more real data.</summary>
internal sealed class GrowthSearch(Profile profile)
{
    // A call site has many parts, and so chance has many tries.
    private const double DeviationsOfAPart = 4;

    // Each level of the search is a call, and inlining can make a stack of any length.
    private const int MostFrames = 256;

    /// <summary>The stacks that lose their blocks step by step, and get few or no new ones.</summary>
    private readonly Levels[] _draining =
    [
        .. profile.Sites.Where(site => site.Timing?.Levels is [var first, ..] && first > site.Live.Bytes)
            .Select(site => Levels.Of([site])!).Where(IsDraining),
    ];

    /// <summary>What grows among the stacks of one call site.</summary>
    public Grower[] In(NamedSite[] stacks) => Search(stacks, depth: 0);

    /// <summary>
    /// Whether old blocks of a like size drain away as fast as these grow. That is data being replaced through other
    /// code, as when a cache that was loaded from a file is overwritten. Such data is freed in its turn, so the growers
    /// that free more have the first claim on what drained.
    /// </summary>
    public bool OnlyReplaces(Grower grower, Grower[] all)
    {
        static double FreedShare(Grower each) => each.Levels.Freed / Math.Max(each.Levels.Allocated.Bytes, 1);
        bool IsAlike(Levels other) => other.Typical.MeanSize / grower.Levels.Typical.MeanSize is >= 0.5 and <= 2;
        double Noise(double bytes) => 2 * Math.Sqrt(grower.Levels.BytesPerSample * bytes);

        double drained = -_draining.Where(IsAlike).Sum(each => each.GrowthSince(Levels.AfterStartUp));
        if (drained <= 0)
            return false;
        double claimed = all.Where(each => IsAlike(each.Levels) && FreedShare(each) > FreedShare(grower))
            .Sum(each => Math.Max(each.Rise, 0));
        double left = claimed > 0 ? drained - claimed - Noise(drained + claimed) : drained;
        return left >= grower.Rise / 4 && grower.Rise - left <= Math.Max(Noise(grower.Rise + left), left / 8);
    }

    private static bool IsDraining(Levels levels)
    {
        double fall = -levels.GrowthSince(Levels.AfterStartUp);
        double noise = Math.Sqrt(levels.BytesPerSample * 2 * levels.Bytes[Levels.AfterStartUp]);
        return (fall >= levels.Freed / 2 || fall > 3 * noise) && levels.GrowthSince(levels.Half) < 0
            && levels.Changes.Count(change => change < 0) >= Math.Min(2, fall / levels.BytesPerSample / 4);
    }

    private static bool HasRisen(NamedSite stack) =>
        stack.Site.Timing?.Levels.Any(level => level < stack.Site.Live.Bytes) == true;

    private Grower[] Search(NamedSite[] stacks, int depth)
    {
        if (!stacks.Any(HasRisen))
            return [];

        // Frames that all the stacks share cannot part them.
        int fork = depth + 1;
        Place? PlaceAtFork(NamedSite stack) => fork < stack.Places.Count ? stack.Places[fork] : null;
        while (fork < MostFrames && PlaceAtFork(stacks[0]) is { } one && stacks.All(each => PlaceAtFork(each) == one))
            fork++;
        Grower[] parts = fork == MostFrames ? [] :
        [
            .. stacks.GroupBy(PlaceAtFork).Where(part => part.Key != null).SelectMany(part => Search([.. part], fork)),
        ];

        Site[] sites = [.. stacks.Select(stack => stack.Site)];
        if (Trend.Of(sites, profile.Milliseconds, depth == 0 ? 3 : DeviationsOfAPart) is not { KeepsGrowing: true })
            return parts;
        var whole = new Grower(stacks, depth, Levels.Of(sites)!);
        return parts.Length > 0 && HasLevelRest(whole, parts) ? parts : [whole];
    }

    /// <summary>Whether the other stacks allocate enough to matter, and keep little of it.</summary>
    private static bool HasLevelRest(Grower whole, Grower[] parts)
    {
        double rise = whole.Rise - parts.Sum(part => part.Rise);
        double allocated = whole.Levels.Allocated.Bytes - parts.Sum(part => (double)part.Levels.Allocated.Bytes);
        return allocated >= whole.Levels.Live.Bytes / 8.0 && rise < allocated / 4 && rise < whole.Rise * 0.75;
    }
}
