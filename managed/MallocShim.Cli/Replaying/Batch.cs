using MallocShim.Cli.Traces;

namespace MallocShim.Cli.Replaying;

/// <summary>Some steps of a trace, and the state that they lead to.</summary>
internal sealed class Batch
{
    private readonly Step[] _steps = new Step[1 << 14];
    private int _count;
    private int _peakAt;

    /// <summary>The steps up to the last new peak of live bytes; none if the batch has no such peak.</summary>
    public ReadOnlySpan<Step> UpToPeak => _steps.AsSpan(0, _peakAt);

    public ReadOnlySpan<Step> AfterPeak => _steps.AsSpan(_peakAt.._count);

    public bool IsEmpty => _count == 0;

    /// <summary>How many calls the trace has up to the end of the batch.</summary>
    public long End { get; private set; }

    public long LiveBytes { get; private set; }

    public int SlotCount { get; private set; }

    public double ShareRead { get; private set; }

    /// <summary>Reads on, but not past a certain call.</summary>
    public Batch Fill(TraceReader trace, long lastCall = long.MaxValue)
    {
        _count = trace.Read(_steps.AsSpan(0, (int)Math.Min(_steps.Length, lastCall - trace.Calls.Total)), out _peakAt);
        (End, LiveBytes, SlotCount, ShareRead) =
            (trace.Calls.Total, trace.Ledger.LiveBytes, trace.Ledger.SlotCount, trace.ShareRead);
        return this;
    }
}
