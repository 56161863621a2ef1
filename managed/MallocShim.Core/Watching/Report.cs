using MallocShim.Core.Inspection;
using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Watching;

/// <summary>What a run did to the heap, as text or as JSON. docs/preload.md describes the fields.</summary>
internal struct Report
{
    private const int JsonVersion = 1;

    public Tally Tally;
    public Statistics AtPeak;
    public Statistics AtExit;

    private static Text CallNames => "malloc|calloc|aligned|realloc|free"u8;

    public void PutText(ref Writer writer, Text policy)
    {
        writer.Put("mallocshim: report for process "u8).PutNumber((ulong)Kernel.ProcessId);
        writer.Put("\n  policy           "u8).Put(policy).Put("\n  calls            "u8);
        Text names = CallNames;
        for (var call = Call.Malloc; call <= Call.Free; call++)
            writer.PutNumber(Tally.CountOf(call)).Put(' ').Put(names.Cut('|', out names)).Put(", "u8);
        writer.PutNumber(Tally.Failures).Put(" failed"u8);
        writer.Put("\n  peak live bytes  "u8).PutSize(Tally.PeakLiveBytes);
        writer.Put("\n  peak heap        "u8).PutSize(AtExit.PeakHeapBytes);
        PutFragmentation(ref writer.Put("\n  at the peak      "u8), in AtPeak);
        PutFragmentation(ref writer.Put("\n  at exit          "u8), in AtExit);
        writer.EndLine();
    }

    public void PutJson(ref Writer writer, Text policy)
    {
        writer.Put("{\n  \"version\": "u8).PutNumber(JsonVersion);
        writer.Put(",\n  \"pid\": "u8).PutNumber((ulong)Kernel.ProcessId);
        writer.Put(",\n  \"policy\": \""u8).Put(policy).Put("\",\n  \"calls\": {"u8);
        Text names = CallNames;
        for (var call = Call.Malloc; call <= Call.Free; call++)
            writer.Put('"').Put(names.Cut('|', out names)).Put("\": "u8).PutNumber(Tally.CountOf(call)).Put(", "u8);
        writer.Put("\"failed\": "u8).PutNumber(Tally.Failures);
        writer.Put("},\n  \"peak_live_bytes\": "u8).PutNumber(Tally.PeakLiveBytes);
        writer.Put(",\n  \"peak_heap_bytes\": "u8).PutNumber(AtExit.PeakHeapBytes);
        writer.Put(",\n  \"exit_live_bytes\": "u8).PutNumber(Tally.LiveBytes);
        PutMoment(ref writer.Put(",\n  \"at_peak\": "u8), in AtPeak);
        PutMoment(ref writer.Put(",\n  \"at_exit\": "u8), in AtExit);
        writer.Put("\n}"u8).EndLine();
    }

    private static void PutFragmentation(ref Writer writer, in Statistics moment) =>
        writer.Put("fragmentation "u8).PutFixed(moment.FreeShare, 3).Put(" (free / heap), "u8)
            .PutFixed(moment.Scatter, 3).Put(" (1 - largest free / all free)"u8);

    private static void PutMoment(ref Writer writer, in Statistics moment) =>
        writer.Put("{\"heap_bytes\": "u8).PutNumber(moment.HeapBytes)
            .Put(", \"free_bytes\": "u8).PutNumber(moment.FreeBytes)
            .Put(", \"largest_free_bytes\": "u8).PutNumber(moment.LargestFreeBytes)
            .Put(", \"free_share\": "u8).PutFixed(moment.FreeShare, 6)
            .Put(", \"scatter\": "u8).PutFixed(moment.Scatter, 6).Put('}');
}
