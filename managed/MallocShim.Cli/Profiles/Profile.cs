namespace MallocShim.Cli.Profiles;

internal enum Measure
{
    Live,
    Peak,
    Allocated,
}

internal enum ProfileState
{
    /// <summary>The program is running, or ended without calling <c>exit</c>.</summary>
    Unfinished,
    Exited,

    /// <summary>The file could not be written any more.</summary>
    Stopped,
}

/// <summary>
/// Some blocks, as their samples estimate them. Those samples that were drawn by chance make the error.
/// </summary>
internal readonly record struct Amount(long Bytes, double Blocks, long Samples, long Drawn)
{
    public bool IsEmpty => Bytes == 0 && Blocks == 0;

    public static Amount Sum(IEnumerable<Amount> amounts) => amounts.Aggregate(default(Amount), (a, b) => a.Plus(b));

    public Amount Plus(Amount other) =>
        new(Bytes + other.Bytes, Blocks + other.Blocks, Samples + other.Samples, Drawn + other.Drawn);

    /// <summary>Taking it away leaves a sum no surer.</summary>
    public Amount Negated() => this with { Bytes = -Bytes, Blocks = -Blocks };

    /// <summary>Two standard deviations, in bytes: the truth is within that 19 times in 20.</summary>
    public long Margin(long rate) => (long)(2 * rate * Math.Sqrt(Math.Max(Drawn, 0)));
}

/// <summary>A program or a library. Without a build id, its length and time tell whether a file is the same.</summary>
internal sealed record CodeFile(string Path, string BuildId, long Length, long ModifiedNanoseconds);

/// <summary>A call instruction, by its address in a file.</summary>
internal readonly record struct Frame(CodeFile File, ulong Address);

/// <summary>One call stack, innermost frame first, and what it allocated.</summary>
internal sealed record Site(Frame[] Frames, Amount Live, Amount Peak, Amount Allocated)
{
    public Amount this[Measure measure] => measure switch
    {
        Measure.Live => Live,
        Measure.Peak => Peak,
        _ => Allocated,
    };
}

internal sealed record HistoryPoint(long Milliseconds, long LiveBytes, long ResidentBytes);

/// <summary>What a profile's file held at one moment.</summary>
internal sealed record Profile(
    string Program, int ProcessId, long Rate, ProfileState State, long Milliseconds, HistoryPoint[] History,
    Site[] Sites, string[] Warnings)
{
    /// <summary>Whether the figures are differences from an earlier profile's.</summary>
    public bool IsGrowth { get; init; }

    public Amount Total(Measure measure) => Amount.Sum(Sites.Select(site => site[measure]));

    /// <summary>The growth of each stack. Two peaks are at different moments, so that measure is dropped.</summary>
    public Profile Since(Profile earlier)
    {
        IEnumerable<Site> taken =
            earlier.Sites.Select(site => new Site(site.Frames, site.Live.Negated(), default, site.Allocated.Negated()));
        Site[] sites =
        [
            .. Sites.Concat(taken)
                .GroupBy(site => string.Join('\0', site.Frames.Select(frame => (frame.File, frame.Address))))
                .Select(same => new Site(
                    same.First().Frames,
                    Amount.Sum(same.Select(site => site.Live)),
                    default,
                    Amount.Sum(same.Select(site => site.Allocated)))),
        ];
        string[] mismatch = earlier.Program == Program ? [] : [$"the base is of another program, {earlier.Program}."];
        return this with { Sites = sites, Warnings = [.. Warnings, .. earlier.Warnings, .. mismatch], IsGrowth = true };
    }
}
