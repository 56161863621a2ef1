namespace MallocShim.Cli.Profiles;

/// <summary>The mean age of a call site's live bytes, and how they moved in the latter half of the run.</summary>
internal sealed record Trend(double AgeSeconds, long BytesPerSecond, bool KeepsGrowing)
{
    // A shorter run is all start-up.
    private const int ShortestRunMilliseconds = 500;

    /// <returns>Null if nothing is live, or the profile has no times.</returns>
    public static Trend? Of(IReadOnlyList<Site> stacks, long now)
    {
        var live = Amount.Sum(stacks.Select(stack => stack.Live));
        if (live.Bytes <= 0 || stacks[0].Timing is not { Levels.Length: var steps })
            return null;

        // The live bytes at the start, after each step, and now.
        var levels = new double[steps + 2];
        levels[^1] = live.Bytes;
        foreach (Site stack in stacks)
        {
            for (int index = 0; index < steps; index++)
                levels[index + 1] += stack.Timing!.Levels[index];
        }

        long step = Timing.StepFor(now);
        int half = (steps + 1) / 2, threeQuarters = (int)((0.75 * now / step) + 0.5);
        double age = Math.Max(now - (stacks.Sum(stack => stack.Timing!.Births) / live.Bytes), 0);
        double growth = live.Bytes - levels[half], late = live.Bytes - levels[threeQuarters];
        double freed = stacks.Sum(stack => (double)stack.Allocated.Bytes) - live.Bytes;

        // One step up, however high, is not a trend.
        bool isSteady = Math.Min(late, growth - late) >= growth / 8;
        return new Trend(
            Math.Round(age) / 1000,
            (long)(1000 * growth / Math.Max(now - (half * step), 1)),
            now >= ShortestRunMilliseconds && isSteady
                && (IsBeyondNoise(growth, Math.Clamp(freed, 0, levels[half]), live) || IsGrowingBuffer(levels, live)));
    }

    /// <summary>
    /// Each sample that came or went adds to the noise. Where every block is counted, blocks still come and go by
    /// chance, so a step is never taken as less than a block.
    /// </summary>
    private static bool IsBeyondNoise(double growth, double mostReplaced, Amount live)
    {
        double bytesPerSample = Math.Max(live.Variance / live.Bytes, live.Bytes / Math.Max(live.Blocks, 1));
        return growth > 0 && growth > 3 * Math.Sqrt(bytesPerSample * (growth + (2 * mostReplaced)));
    }

    /// <summary>A block that <c>realloc</c> keeps enlarging is too few for that test, but its size is exact.</summary>
    private static bool IsGrowingBuffer(double[] levels, Amount live) =>
        live is { Variance: 0, Blocks: <= 1 } && levels[^1] >= levels[^2] && levels[^1] >= 2 * levels[1]
        && levels[..^1].Zip(levels[1..^1]).All(pair => pair.First < pair.Second);
}
