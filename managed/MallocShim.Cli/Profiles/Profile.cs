namespace MallocShim.Cli.Profiles;

internal enum Measure
{
    Live,
    Peak,
    Allocated,

    /// <summary>Free bytes that stay resident because of the live blocks on their pages.</summary>
    Pinned,
}

internal enum ProfileState
{
    /// <summary>The program is running, or ended without calling <c>exit</c>.</summary>
    Unfinished,
    Exited,

    /// <summary>The file could not be written any more.</summary>
    Stopped,
}

/// <summary>A program or a library. Without a build id, its length and time tell whether a file is the same.</summary>
internal sealed record CodeFile(string Path, string BuildId, long Length, long ModifiedNanoseconds)
{
    // Millions of frames are looked up by their file.
    private readonly int _hash = HashCode.Combine(Path, BuildId, Length, ModifiedNanoseconds);

    /// <summary>Whether its length and time are unknown, so that without a build id it is taken on trust.</summary>
    public bool IsUndated { get; init; }

    /// <summary>
    /// The kernel adds a word to the path of a file that was deleted or replaced. What now has its name is not taken on
    /// trust.
    /// </summary>
    public CodeFile ByFormerName()
    {
        const string Mark = " (deleted)";
        return Path.EndsWith(Mark, StringComparison.Ordinal) && Length == 0 && !File.Exists(Path)
            ? new CodeFile(Path[..^Mark.Length], BuildId, 0, 0)
            : this;
    }

    public override int GetHashCode() => _hash;
}

/// <summary>A call instruction, by its address in a file. Stacks share one object for it.</summary>
internal sealed record Frame(CodeFile File, ulong Address);

/// <summary>One call stack, innermost frame first, and what it allocated.</summary>
internal sealed record Site(Frame[] Frames, Amount Live, Amount Peak, Amount Allocated)
{
    public Amount Pinned { get; init; }

    /// <summary>Whether it is the sum of stacks that had nothing live, and has only their innermost frames.</summary>
    public bool IsFolded { get; init; }

    /// <summary>Null in a file of version 1, and in a growth.</summary>
    public Timing? Timing { get; init; }

    public Amount this[Measure measure] => measure switch
    {
        Measure.Live => Live,
        Measure.Peak => Peak,
        Measure.Pinned => Pinned,
        _ => Allocated,
    };
}

internal sealed record HistoryPoint(long Milliseconds, long LiveBytes, long ResidentBytes);

/// <summary>The earlier profile of a growth, and the time from it to the later one.</summary>
internal sealed record GrowthBase(string Path, double PeriodSeconds)
{
    /// <summary>Why the two may not be comparable. Being internal keeps it out of the JSON.</summary>
    internal string[] Mismatches { get; init; } = [];

    /// <summary>Its moment in the later one's run, if it has one.</summary>
    internal long? Milliseconds { get; init; }
}

/// <summary>What a profile's file held at one moment.</summary>
internal sealed record Profile(
    string Program, int ProcessId, long Rate, ProfileState State, long Milliseconds, HistoryPoint[] History,
    Site[] Sites, string[] Warnings)
{
    /// <summary>The file that it was read from, as the user named it.</summary>
    public string Path { get; init; } = "";

    /// <summary>The program itself, if the file says which that is.</summary>
    public CodeFile? MainFile { get; init; }

    /// <summary>Null in a file of version 1.</summary>
    public long? StartUnixMilliseconds { get; init; }

    public Census? Census { get; init; }

    /// <summary>The measured total, which the sites only estimate. Null without a census.</summary>
    public long? PinnedBytes { get; init; }

    /// <summary>Null unless the figures are differences from an earlier profile's.</summary>
    public GrowthBase? Base { get; init; }

    public bool IsGrowth => Base != null;

    /// <summary>Those that it has. Two peaks are at different moments, so a growth has none.</summary>
    public Measure[] Measures =>
    [
        .. Enum.GetValues<Measure>().Where(
            each => each switch { Measure.Peak => !IsGrowth, Measure.Pinned => PinnedBytes != null, _ => true }),
    ];

    public Amount Total(Measure measure) => Amount.Sum(Sites.Select(site => site[measure]));

    /// <summary>The allocated bytes of the stacks that are folded.</summary>
    public long FoldedBytes() => Amount.Sum(Sites.Where(site => site.IsFolded).Select(site => site.Allocated)).Bytes;

    /// <summary>The growth of each stack.</summary>
    public Profile Since(Profile earlier)
    {
        long period = Milliseconds - earlier.Milliseconds
            + (StartUnixMilliseconds - earlier.StartUnixMilliseconds ?? 0);
        string[] mismatch = earlier.Program != Program ? [$"the base is of another program, {earlier.Program}."]
            : earlier.ProcessId != ProcessId ? [$"the base is of another process, {earlier.ProcessId}."]
            : StartUnixMilliseconds - earlier.StartUnixMilliseconds is < 0 or > 0
                ? ["the base is of another process, which had the same id."]
            : period < 0 ? ["the base is the later of the two, so growth shows as shrinking."]
            : [];
        return this with
        {
            Sites = [.. SiteGrowth.Between(earlier, this)],
            PinnedBytes = PinnedBytes - earlier.PinnedBytes,
            Warnings = [.. Warnings.Union(earlier.Warnings), .. mismatch],
            Base = new GrowthBase(earlier.Path, period / 1000.0)
            {
                Mismatches = mismatch,
                Milliseconds = mismatch is [] ? earlier.Milliseconds : null,
            },
        };
    }
}
