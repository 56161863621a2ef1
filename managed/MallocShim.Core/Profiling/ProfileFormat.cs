using MallocShim.Core.Os;

namespace MallocShim.Core.Profiling;

// The parts of a profile, which docs/profile.md describes. Every field is a whole word, and is written as one.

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

    public void Add(in Amount other, long sign)
    {
        Bytes += sign * other.Bytes;
        Blocks += sign * other.Blocks;
        Samples += sign * other.Samples;
        Drawn += sign * other.Drawn;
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
}
