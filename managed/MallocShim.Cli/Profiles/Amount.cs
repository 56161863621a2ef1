namespace MallocShim.Cli.Profiles;

/// <summary>Some blocks, as their samples estimate them. The variance is that of the bytes.</summary>
internal readonly record struct Amount(long Bytes, double Blocks, long Samples, double Variance)
{
    public bool IsEmpty => Bytes == 0 && Blocks == 0;

    /// <summary>Two standard deviations, in bytes: the truth is within that 19 times in 20.</summary>
    public long Margin => (long)(2 * Math.Sqrt(Variance));

    public double MeanSize => Bytes / Math.Max(Blocks, 1);

    public static Amount Sum(IEnumerable<Amount> amounts) => amounts.Aggregate(default(Amount), (a, b) => a.Plus(b));

    public Amount Plus(Amount other) =>
        new(Bytes + other.Bytes, Blocks + other.Blocks, Samples + other.Samples, Variance + other.Variance);

    /// <summary>Taking it away leaves a sum no surer.</summary>
    public Amount Negated() => this with { Bytes = -Bytes, Blocks = -Blocks };

    public Amount WithBytesTimes(double factor) =>
        this with { Bytes = (long)Math.Round(Bytes * factor), Variance = Variance * factor * factor };
}
