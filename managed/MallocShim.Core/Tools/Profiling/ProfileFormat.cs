using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Tools.Profiling;

// The parts of a profile's file, which docs/formats.md describes. Every field is 8 bytes.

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

/// <summary>The first part after the file's header. Add fields only at the end.</summary>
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

    /// <summary>Where the first record is. It is <see cref="RecordsOffset"/>, except while the records move.</summary>
    public nuint RecordsStart;

    /// <summary>How many times the records have moved. A reader that sees it change must read them again.</summary>
    public long Moves;
}

/// <summary>An estimate, from samples, of the bytes and the number of some blocks.</summary>
internal struct Amount
{
    public const long PerBlock = 1024;

    public long Bytes;

    /// <summary>In units of 1 / <see cref="PerBlock"/>.</summary>
    public long Blocks;
    public long Samples;

    /// <summary>
    /// How many of the samples were drawn at random. The others were so large that they are always sampled.
    /// </summary>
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

/// <summary>The free bytes that a call stack's live blocks pinned, in the census that has this number.</summary>
internal struct PinnedAmount
{
    public long CensusNumber;
    public long Bytes;

    /// <summary>In units of 1 / <see cref="Amount.PerBlock"/>.</summary>
    public long Blocks;
    public long Samples;
    public double Variance;

    /// <summary>Adds a sample, which stands for <c>weight</c> blocks. A new census starts from zero.</summary>
    public void Add(double charge, double weight, long census)
    {
        if (CensusNumber != census)
            (CensusNumber, Bytes, Blocks, Samples, Variance) = (census, 0, 0, 0, 0);
        Bytes += Amount.Round(charge * weight);
        Blocks += Amount.Round(Amount.PerBlock * weight);
        Samples++;
        Variance += weight * (weight - 1) * charge * charge;
    }

    /// <summary>Adds another stack's amount. Of two censuses, only the later counts.</summary>
    public void Add(in PinnedAmount other)
    {
        if (CensusNumber > other.CensusNumber)
            return;
        if (CensusNumber < other.CensusNumber)
            (CensusNumber, Bytes, Blocks, Samples, Variance) = (other.CensusNumber, 0, 0, 0, 0);
        Bytes += other.Bytes;
        Blocks += other.Blocks;
        Samples += other.Samples;
        Variance += other.Variance;
    }
}

internal struct RecordHeader
{
    public RecordKind Kind;
    public nuint Size;
}

/// <summary>A loaded object. Its build id and its path follow the record.</summary>
internal struct ObjectRecord
{
    public RecordHeader Header;
    public Files.Stamp Stamp;
    public long BuildIdLength;
    public long PathLength;
}

/// <summary>
/// One call stack. A word for each frame follows the record: an object's number in the high bits, and an address in
/// that object's file in the low <see cref="AddressBits"/>.
/// </summary>
internal struct SiteRecord
{
    public const int AddressBits = 44;

    public RecordHeader Header;
    public Amount Allocated;
    public Amount Live;

    /// <summary>
    /// What was live at the peak numbered <see cref="PeakNumber"/>. It is updated lazily: if the summary has a later
    /// peak, the stack has not changed since, and <see cref="Live"/> is the figure for that peak.
    /// </summary>
    public Amount AtPeak;
    public long PeakNumber;

    /// <summary>
    /// The sum of bytes times <see cref="Sample.Birth"/> over the live samples, from which their mean age follows.
    /// </summary>
    public double Births;
    public Trend Trend;
    public PinnedAmount Pinned;

    /// <summary>1 if it is the sum of stacks that had nothing live, and that all began with its frames.</summary>
    public long IsFolded;
}
