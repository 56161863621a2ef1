namespace MallocShim.Cli.Profiles;

/// <summary>The live bytes of some stacks together: at the start, after each step of the run, and now.</summary>
internal sealed record Levels(double[] Bytes, Amount Live, Amount Allocated)
{
    /// <summary>The first step, which is up to a quarter of the run, is left to the program's start-up.</summary>
    public const int AfterStartUp = 1;

    /// <summary>The step at which the latter half of the run begins.</summary>
    public int Half => (Bytes.Length - 1) / 2;

    public double Freed => Math.Max((double)Allocated.Bytes - Live.Bytes, 0);

    /// <summary>From each step to the next, after the start-up.</summary>
    public IEnumerable<double> Changes => Bytes[AfterStartUp..].Zip(Bytes[(AfterStartUp + 1)..], (a, b) => b - a);

    /// <summary>
    /// Where every block is counted, blocks still come and go by chance, so it is never less than one.
    /// </summary>
    public double BytesPerSample => Math.Max(Typical.Variance / Math.Max(Typical.Bytes, 1), Typical.MeanSize);

    /// <summary>The blocks that are live; or, with none left, all that there were.</summary>
    public Amount Typical => Live.Bytes > 0 ? Live : Allocated;

    /// <returns>Null if there is no stack, or the profile has no times.</returns>
    public static Levels? Of(IReadOnlyList<Site> stacks)
    {
        if (stacks is not [{ Timing.Levels.Length: var steps }, ..])
            return null;

        var live = Amount.Sum(stacks.Select(stack => stack.Live));
        var bytes = new double[steps + 2];
        bytes[^1] = live.Bytes;
        foreach (Site stack in stacks)
        {
            for (int index = 0; index < steps; index++)
                bytes[index + 1] += stack.Timing!.Levels[index];
        }
        return new Levels(bytes, live, Amount.Sum(stacks.Select(stack => stack.Allocated)));
    }

    public double GrowthSince(int step) => Bytes[^1] - Bytes[step];

    /// <summary>Each sample that came or went adds to the noise.</summary>
    public bool RoseBeyondChance(int step, double deviations) =>
        GrowthSince(step) is > 0 and var growth
        && growth > deviations * Math.Sqrt(BytesPerSample * (growth + (2 * Math.Min(Freed, Bytes[step]))));
}
