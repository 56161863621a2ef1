namespace MallocShim.Cli.Comparing;

/// <summary>What a few timed runs can show.</summary>
internal static class Timings
{
    private const double FivePercentLevel = 1.96;

    public static double Median(IEnumerable<double> values)
    {
        double[] sorted = [.. values.Order()];
        return (sorted[(sorted.Length - 1) / 2] + sorted[sorted.Length / 2]) / 2;
    }

    /// <summary>
    /// Whether a difference is inside the noise: the Mann-Whitney test does not find it, and it is no more than the two
    /// spreads together. The second part is for runs that are too few for the test. One run shows nothing.
    /// </summary>
    public static bool AreAlike(double[] first, double[] second)
    {
        double pairs = (double)first.Length * second.Length;
        double lead = first.Sum(one => second.Sum(other => one.CompareTo(other) / 2.0));
        double score = (Math.Abs(lead) - 0.5) / Math.Sqrt(pairs * (first.Length + second.Length + 1) / 12);
        double spreads = first.Max() - first.Min() + second.Max() - second.Min();
        return pairs == 1 || (score < FivePercentLevel && Math.Abs(Median(first) - Median(second)) <= spreads);
    }
}
