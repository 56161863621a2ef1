using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Heaps.Allocation;
using MallocShim.Core.Heaps.Inspection;

namespace MallocShim.Core.Tools.Watching;

/// <summary>
/// What a run did to the heap, as text or as JSON. docs/preload.md describes the fields. The caller holds the watcher's
/// lock.
/// </summary>
internal unsafe struct Report
{
    private const int JsonVersion = 1;

    public Tally Tally;
    public CourseRequests CourseRequests;

    /// <summary>
    /// The fixed arena's figures after its last call. They are a copy, because the arena may be unloaded.
    /// </summary>
    public Moment Arena;

    // Null unless a report is wanted.
    private WatchOptions* _options;
    private KeptFile _standardError;
    private ProgramName _program;
    private nuint _peakLookedAt;
    private Moment _atPeak;
    private Moment _atExit;

    public readonly bool IsOn => _options != null;

    private static Text CallNames => "malloc|calloc|aligned|realloc|free"u8;

    public void Open(WatchOptions* options)
    {
        _options = options->StatsAsText || options->StatsPath.IsSet ? options : null;

        // Keep a duplicate: programs such as ls close standard error at exit, before the report is written.
        if (options->StatsAsText)
            _standardError.Keep(Files.StandardError);
        if (IsOn)
            _program.Read();
    }

    /// <summary>
    /// Records the heap's figures if the live bytes are at a new peak. A peak is known only once it has passed, so call
    /// this before each call that may end one. It is slow, so a peak within 1/256 of the last is ignored.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public void LookIfAtPeak(ref Allocator allocator, ThreadCache* cache)
    {
        if (Tally.LiveBytes <= _peakLookedAt + (_peakLookedAt / 256))
            return;
        _peakLookedAt = Tally.LiveBytes;
        Look(ref allocator, cache, out _atPeak);
    }

    public void Finish(ref Allocator allocator, ThreadCache* cache, Text policy)
    {
        LookIfAtPeak(ref allocator, cache);
        Look(ref allocator, cache, out _atExit);
        if (!_options->StatsAsText && TrySave(policy))
            return;

        int kept = _standardError.Descriptor;
        Writer.Open(kept >= 0 ? kept : Files.StandardError, out Writer writer);
        PutText(ref writer, policy);
    }

    [MethodImpl(NoInlining)]
    private readonly void Look(ref Allocator allocator, ThreadCache* cache, out Moment moment)
    {
        Inspector.Read(ref allocator, cache, out Statistics heap);
        moment = Arena;
        moment.Add(heap);
    }

    /// <returns>False, after a message, if the file could not be written.</returns>
    [MethodImpl(NoInlining)]
    private bool TrySave(Text policy)
    {
        KeptFile file = default;
        int error = _options->StatsPath.Expand(addProcessId: false);
        if (error == 0)
            error = _options->StatsPath.Create(ref file);
        Writer.Open(file.Descriptor, out Writer writer);
        if (error == 0)
        {
            PutJson(ref writer, policy);
            error = writer.Error;
            file.Close();
        }

        if (error == 0)
            return true;

        Writer.OpenMessage(out writer);
        writer.Put("cannot write the report to "u8).PutUserText(_options->StatsPath.Pattern);
        writer.Put(": "u8).PutError(error).EndLine();
        return false;
    }

    private void PutText(ref Writer writer, Text policy)
    {
        writer.Put("mallocshim: report for process "u8).PutNumber((ulong)Kernel.ProcessId);
        writer.Put(" ("u8).PutUserText(_program.Text).Put(')');
        writer.Put("\n  policy           "u8).Put(policy).Put("\n  calls            "u8);
        Text names = CallNames;
        for (var call = Call.Malloc; call <= Call.Free; call++)
            writer.PutNumber(Tally.CountOf(call)).Put(' ').Put(names.Cut('|', out names)).Put(", "u8);
        writer.PutNumber(Tally.Failures).Put(" failed"u8);
        CourseRequests.PutText(ref writer);
        writer.Put("\n  peak live bytes  "u8).PutSize(Tally.PeakLiveBytes);
        writer.Put("\n  live at exit     "u8).PutSize(Tally.LiveBytes);
        writer.Put("\n  peak heap        "u8).PutSize(_atExit.PeakHeapBytes);
        PutFragmentation(ref writer.Put("\n  at the peak      "u8), in _atPeak);
        PutFragmentation(ref writer.Put("\n  at exit          "u8), in _atExit);
        writer.EndLine();
    }

    private void PutJson(ref Writer writer, Text policy)
    {
        writer.Put("{\n  \"version\": "u8).PutNumber(JsonVersion);
        writer.Put(",\n  \"pid\": "u8).PutNumber((ulong)Kernel.ProcessId);
        writer.Put(",\n  \"policy\": \""u8).Put(policy).Put("\",\n  \"calls\": {"u8);
        Text names = CallNames;
        for (var call = Call.Malloc; call <= Call.Free; call++)
            writer.Put('"').Put(names.Cut('|', out names)).Put("\": "u8).PutNumber(Tally.CountOf(call)).Put(", "u8);
        writer.Put("\"failed\": "u8).PutNumber(Tally.Failures);
        CourseRequests.PutJson(ref writer.Put("},\n  \"course_requests\": "u8));
        writer.Put(",\n  \"peak_live_bytes\": "u8).PutNumber(Tally.PeakLiveBytes);
        writer.Put(",\n  \"peak_heap_bytes\": "u8).PutNumber(_atExit.PeakHeapBytes);
        writer.Put(",\n  \"exit_live_bytes\": "u8).PutNumber(Tally.LiveBytes);
        PutMoment(ref writer.Put(",\n  \"at_peak\": "u8), in _atPeak);
        PutMoment(ref writer.Put(",\n  \"at_exit\": "u8), in _atExit);
        writer.Put("\n}"u8).EndLine();
    }

    private static void PutFragmentation(ref Writer writer, in Moment moment) =>
        writer.Put("fragmentation "u8).PutFixed(moment.FreeShare, 3).Put(" (free / heap), "u8)
            .PutFixed(moment.Scatter, 3).Put(" (1 - largest free / all free)"u8);

    private static void PutMoment(ref Writer writer, in Moment moment) =>
        writer.Put("{\"heap_bytes\": "u8).PutNumber(moment.HeapBytes)
            .Put(", \"free_bytes\": "u8).PutNumber(moment.FreeBytes)
            .Put(", \"largest_free_bytes\": "u8).PutNumber(moment.LargestFreeBytes)
            .Put(", \"free_share\": "u8).PutFixed(moment.FreeShare, 6)
            .Put(", \"scatter\": "u8).PutFixed(moment.Scatter, 6).Put('}');
}
