namespace MallocShim.Cli.Checking.Judges;

/// <summary>
/// How much room an allocator's blocks take, as seen from outside. A block's <i>footprint</i> is the distance from its
/// payload to that of a block right after it, so it has the header, any footer, and the rounding.
/// </summary>
/// <param name="Footprints">Those of the requests from 1 to <see cref="Measured"/> bytes.</param>
internal sealed record Layout(long[] Footprints)
{
    public const int Measured = 192;

    /// <summary>Beyond the measured sizes, rounding repeats itself after so many bytes.</summary>
    private const int Period = 64;

    /// <summary>For a threshold that rounding moves, or that differs between a hole and the heap's end.</summary>
    private const int Margin = 32;

    /// <summary>
    /// The least room that a hole must have to spare for the rest to be used, at a small request and at a large one.
    /// Null if no rest was ever seen used.
    /// </summary>
    public (Threshold Small, Threshold Large)? Split { get; init; }

    /// <summary>The bytes that every block has beside its payload.</summary>
    public long Overhead => Enumerable.Range(1, Measured).Min(size => Footprint(size) - size);

    public long Footprint(long size)
    {
        long periods = Math.Max(0, size - Measured + Period - 1) / Period;
        return Footprints[size - (periods * Period) - 1] + (periods * Period);
    }

    /// <summary>
    /// The most that a block may hold beyond its footprint, because the rest was too small to split off.
    /// </summary>
    public long Slack(long size)
    {
        if (Split is not var (small, large))
            return (2 * Footprint(1)) + (4 * Margin);

        // Some split only a hole of, say, twice the request.
        double slope = (double)(large.Spare - small.Spare) / (large.Request - small.Request);
        return Margin + Math.Max(small.Spare, large.Spare - small.Spare > Margin
            ? small.Spare + (long)((size - small.Request) * slope * 1.1)
            : large.Spare);
    }
}

internal readonly record struct Threshold(long Request, long Spare);
