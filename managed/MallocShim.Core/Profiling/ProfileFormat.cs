using MallocShim.Core.Os;

namespace MallocShim.Core.Profiling;

// The parts of a profile, which docs/profile.md describes. Every field is a whole word.

internal enum ProfileState : ulong
{
    Running,
    Exited,
    Stopped,
}

internal enum RecordKind : ulong
{
    Object = 1,
    Site,
}

/// <summary>It follows the header. Add fields only at the end.</summary>
internal struct Summary
{
    public nuint Size;
    public nuint Rate;
    public nuint HistoryOffset;
    public nuint RecordsOffset;
    public nuint RecordsEnd;
    public ProfileState State;
    public long LiveBytes;
    public long PeakBytes;

    /// <summary>How many times the live bytes have reached a new peak.</summary>
    public long PeakNumber;
    public long Milliseconds;
    public long MillisecondsPerPoint;

    /// <summary>In milliseconds since 1970.</summary>
    public long StartedAt;
    public nuint CensusOffset;

    /// <summary>Where the frames start in a call stack's record.</summary>
    public nuint FramesOffset;

    /// <summary>1 while a forked child's file has only the stacks that the child has used.</summary>
    public long IsPartial;

    /// <summary>The number of the main program's record plus one; 0 if it has none.</summary>
    public nuint Program;
}

/// <summary>Some blocks, as their samples estimate them.</summary>
internal struct Amount
{
    public const long PerBlock = 1024;

    public long Bytes;

    /// <summary>In units of 1 / <see cref="PerBlock"/>.</summary>
    public long Blocks;
    public long Samples;

    /// <summary>The samples that were drawn by chance. The others were so large as to be certain.</summary>
    public long Drawn;

    public static long Round(double value) => double.ConvertToIntegerNative<long>(value + 0.5);

    public void Add(in Amount other, long sign)
    {
        Bytes += sign * other.Bytes;
        Blocks += sign * other.Blocks;
        Samples += sign * other.Samples;
        Drawn += sign * other.Drawn;
    }
}

/// <summary>The free bytes that a call stack's live blocks pinned, at the census of one number.</summary>
internal struct PinnedAmount
{
    public long CensusNumber;
    public long Bytes;

    /// <summary>In units of 1 / <see cref="Amount.PerBlock"/>.</summary>
    public long Blocks;
    public long Samples;
    public double Variance;

    /// <summary>Adds a sample, which stands for so many blocks as its weight.</summary>
    public void Add(double charge, double weight, long census)
    {
        if (CensusNumber != census)
            (CensusNumber, Bytes, Blocks, Samples, Variance) = (census, 0, 0, 0, 0);
        Bytes += Amount.Round(charge * weight);
        Blocks += Amount.Round(Amount.PerBlock * weight);
        Samples++;
        Variance += weight * (weight - 1) * charge * charge;
    }
}

internal struct RecordHeader
{
    public RecordKind Kind;
    public nuint Size;
}

/// <summary>The build id and the path follow it.</summary>
internal struct ObjectRecord
{
    public RecordHeader Header;
    public Files.Stamp Stamp;
    public long BuildIdLength;
    public long PathLength;
}

/// <summary>
/// One call stack. A word for each frame follows it: an object's number above an address in its file.
/// </summary>
internal struct SiteRecord
{
    public const int AddressBits = 44;

    public RecordHeader Header;
    public Amount Allocated;
    public Amount Live;

    /// <summary>What was live at the peak of this number. At any later peak, it was what is live now.</summary>
    public Amount AtPeak;
    public long PeakNumber;

    /// <summary>The sum, over the live samples, of their bytes times the millisecond of their allocation.</summary>
    public double Births;
    public Trend Trend;
    public PinnedAmount Pinned;
}
