namespace MallocShim.Cli.Replaying;

/// <summary>One heap over time, for the page. Its size has a bound, whatever the trace's.</summary>
internal sealed record Timeline(string Policy)
{
    /// <summary>The call after which the most bytes were live; 0 if none ever were.</summary>
    public long PeakCall { get; set; }

    public long PeakHeapBytes { get; set; }

    public List<CurvePoint> Curve { get; } = [];

    public List<Snapshot> Snapshots { get; } = [];

    /// <summary>For each snapshot, the call that came just before it.</summary>
    public NamedCall[] Calls { get; init; } = [];
}

internal sealed record CurvePoint(long Call, long LiveBytes, long HeapBytes);
