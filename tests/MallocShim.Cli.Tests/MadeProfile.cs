using System.Text;

namespace MallocShim.Cli.Tests;

/// <summary>A call stack, whose live bytes are a function of the time in milliseconds.</summary>
internal sealed record MadeStack(long Address, Func<long, long> LiveAt)
{
    /// <summary>The frames beyond the first, innermost first.</summary>
    public long[] Callers { get; init; } = [];

    public long BlockSize { get; init; } = 64;

    public long Freed { get; init; }

    public long MeanBirth { get; init; }

    /// <summary>Its last change; the profile's time if null.</summary>
    public long? Changed { get; init; }

    /// <summary>If so, it is one block of a known size. If not, it is drawn samples of small blocks.</summary>
    public bool IsOneBlock { get; init; }

    public (long Census, long Bytes, long Samples) Pinned { get; init; }
}

/// <summary>
/// A profile of version 2, written word by word from docs/formats.md, so that any figures can be had.
/// </summary>
internal sealed record MadeProfile
{
    public const long CensusNumber = 5;
    private const int SummaryEnd = 40 + (16 * 8);
    private const int FramesOffset = 29 * 8;

    public string Program { get; init; } = "app";

    public long Rate { get; init; } = 1 << 16;

    public bool HasExited { get; init; } = true;

    public long Start { get; init; } = 1_700_000_000_000;

    public long Milliseconds { get; init; } = 10_000;

    public long? CensusTime { get; init; }

    public bool HasCensus { get; init; } = true;

    /// <summary>The kernel's, file-backed, live, rounding, pinned, kept and tables.</summary>
    public long[] ResidentMiB { get; init; } = [20, 2, 10, 1, 0, 3, 2];

    /// <summary>Live bytes beyond those of the stacks, in a forked child.</summary>
    public long Inherited { get; init; }

    public MadeStack[] Stacks { get; init; } = [];

    public string Save(string? path = null)
    {
        long[] census = Census(), records = [1, 56, 0, 0, 0, 8, BitConverter.ToInt64("/no/prog"u8)];
        records = [.. records, .. Stacks.SelectMany(Record)];
        long history = SummaryEnd + (8 * census.Length), live = Stacks.Sum(stack => stack.LiveAt(Milliseconds));
        int forked = Inherited > 0 ? 1 : 0;
        long[] summary =
        [
            16 * 8, Rate, history, history, history + (8 * records.Length), HasExited ? 1 : 0, live + Inherited, live,
            1, Milliseconds, 1, Start, SummaryEnd, FramesOffset, forked, 1,
        ];

        using var output = new BinaryWriter(File.Create(path ??= Scratch.NewPath("p")));
        output.Write([0x89, .. "MSPROFS"u8]);
        Array.ForEach([2, 40, 77, forked], output.Write);
        output.Write(Encoding.ASCII.GetBytes(Program.PadRight(16, '\0')));
        Array.ForEach([.. summary, .. census, .. records], output.Write);
        return path;
    }

    /// <summary>The head and the entries each have a word more than is known, as a later release's may.</summary>
    private long[] Census()
    {
        long[] resident = [.. ResidentMiB.Select(figure => figure << 20)];
        return
        [
            14 * 8, HasCensus ? CensusNumber : 0, CensusTime ?? Milliseconds, .. resident, 2, 8, 0, -1,
            0, 0, 0, 0, 0, 0, 0, 0,
            64, 3, 3000, .. resident[2..6], -1,
        ];
    }

    private long[] Record(MadeStack stack)
    {
        long[] Amount(long bytes) =>
            stack.IsOneBlock
                ? [bytes, 1024, 1, 0]
                : [bytes, bytes / stack.BlockSize * 1024, bytes / Rate, bytes / Rate];
        long changed = stack.Changed ?? Milliseconds, live = stack.LiveAt(changed), step = 1;
        while (8 * step <= changed)
            step *= 2;
        (long census, long pinned, long samples) = stack.Pinned;
        return
        [
            2, FramesOffset + 8 + (8 * stack.Callers.Length),
            .. Amount(live + stack.Freed), .. Amount(live), .. Amount(live), 1,
            BitConverter.DoubleToInt64Bits((double)live * stack.MeanBirth), changed,
            .. Enumerable.Range(1, 7).Select(k => k * step <= changed ? stack.LiveAt(k * step) : 12345),
            census, pinned, samples * 1024, samples,
            BitConverter.DoubleToInt64Bits((double)pinned * pinned / Math.Max(samples, 1)), stack.Address,
            .. stack.Callers,
        ];
    }
}
