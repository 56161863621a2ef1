namespace MallocShim.Cli.Profiles;

/// <summary>The mean age of some stacks' live bytes, and how they moved in the latter half of the run.</summary>
internal sealed record Trend(double AgeSeconds, long BytesPerSecond, bool KeepsGrowing)
{
    /// <summary>A shorter run is all start-up.</summary>
    public const int ShortestRunMilliseconds = 500;

    /// <param name="stacks">Taken as one.</param>
    /// <param name="now">The profile's time.</param>
    /// <param name="deviations">By how many standard deviations the latter half's growth must pass chance.</param>
    /// <returns>Null if nothing is live, or the profile has no times.</returns>
    public static Trend? Of(IReadOnlyList<Site> stacks, long now, double deviations = 3)
    {
        if (Levels.Of(stacks) is not { Live.Bytes: > 0 } levels)
            return null;

        long step = Timing.StepFor(now);
        int half = levels.Half, threeQuarters = (int)((0.75 * now / step) + 0.5);
        double age = Math.Max(now - (stacks.Sum(stack => stack.Timing!.Births) / levels.Live.Bytes), 0);
        double growth = levels.GrowthSince(half), late = levels.GrowthSince(threeQuarters);

        // One step up, however high, is not a trend.
        bool isSteady = Math.Min(late, growth - late) >= growth / 8;
        bool grows = (isSteady && (levels.RoseBeyondChance(half, deviations) || IsGrowingBuffer(levels)))
            || (growth > 0 && late >= growth / 8 && age >= now / 5.0 && Accumulates(levels));
        return new Trend(
            Math.Round(age) / 1000,
            (long)(1000 * growth / Math.Max(now - (half * step), 1)),
            now >= ShortestRunMilliseconds && grows);
    }

    /// <summary>
    /// A slow leak has too few samples in half a run. But it rises all through the run and hardly falls, which chance
    /// seldom does, so fewer deviations are enough.
    /// </summary>
    private static bool Accumulates(Levels levels)
    {
        double rise = levels.GrowthSince(Levels.AfterStartUp);
        return levels.RoseBeyondChance(Levels.AfterStartUp, deviations: 2.5)
            && levels.GrowthSince(levels.Half) >= rise / 3
            && levels.Changes.All(change => change >= -rise / 8 && change <= 0.75 * rise);
    }

    /// <summary>
    /// A block that <c>realloc</c> keeps enlarging is too few for those tests, but its size is exact.
    /// </summary>
    private static bool IsGrowingBuffer(Levels levels) =>
        levels.Live is { Variance: 0, Blocks: <= 1 } && levels.Bytes is var bytes && bytes[^1] >= bytes[^2]
        && bytes[^1] >= 2 * bytes[1] && bytes[..^1].Zip(bytes[1..^1]).All(pair => pair.First < pair.Second);
}
