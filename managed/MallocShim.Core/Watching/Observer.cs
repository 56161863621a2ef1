using System.Runtime;
using MallocShim.Core.Allocation;
using MallocShim.Core.Os;
using MallocShim.Core.Process;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;

namespace MallocShim.Core.Watching;

/// <summary>
/// Watches the <c>malloc</c> family for <c>MALLOCSHIM_STATS</c> and <c>MALLOCSHIM_TRACE</c>. While it is on, no call
/// takes a fast path, and all run under one lock, so that it sees them in the order in which they took effect.
/// </summary>
internal static unsafe class Observer
{
    public static FutexLock Lock;

    private static bool s_isCounting;
    private static byte s_perturbByte;
    private static TraceWriter s_trace;
    private static Report s_report;
    private static nuint s_sampledPeak;
    private static KeptFile s_standardError;

    public static bool IsOn { get; private set; }

    private static ref Options Options => ref ProcessHeap.Options;

    private static ref Tally Tally => ref s_report.Tally;

    private static OutputPath* TracePath => (OutputPath*)Unsafe.AsPointer(ref Options.TracePath);

    public static void Start()
    {
        s_isCounting = Options.StatsAsText || Options.StatsPath.IsSet;
        if (TracePath->IsSet)
            s_trace.Open(TracePath);
        IsOn = s_isCounting || s_trace.IsOn;
        Perturb(Options.PerturbByte);

        // Programs such as ls close standard error before our turn comes at exit.
        if (Options.StatsAsText)
            s_standardError.Keep(Files.StandardError);
    }

    public static void Perturb(byte value)
    {
        s_perturbByte = value;
        IsOn |= value != 0;
    }

    public static void AfterForkInChild()
    {
        if (s_trace.IsOn)
            s_trace.Restart(TracePath);
    }

    public static void* Allocate(Call call, nuint size, nuint alignment)
    {
        ThreadCache* cache = ReadyCache();
        using var held = Lock.Enter();
        void* block = cache != null && call == Call.Malloc && SizeClass.IsSmall(size)
            ? cache->Allocate(SizeClass.OfSmall(size))
            : null;
        if (block == null)
            block = ProcessHeap.Allocator.Allocate(call, size, alignment);
        if (s_perturbByte != 0 && block != null && call != Call.Calloc)
            Libc.Memset(block, (byte)~s_perturbByte, size);
        if (s_trace.IsOn)
            s_trace.Allocated(call, size, alignment, block);
        if (s_isCounting)
            Tally.Note(call, null, block, size);
        return block;
    }

    /// <inheritdoc cref="Allocator.TryReallocate"/>
    public static bool TryReallocate(void* pointer, nuint size, out void* result)
    {
        using var held = Lock.Enter();
        SampleIfAtPeak();
        if (!ProcessHeap.Allocator.TryReallocate(pointer, size, out result))
            return false;

        if (s_trace.IsOn)
            s_trace.Reallocated(pointer, size, result);
        if (s_isCounting)
            Tally.Note(Call.Realloc, pointer, result, size);
        return true;
    }

    public static bool TryFree(void* pointer)
    {
        ThreadCache* cache = ReadyCache();
        using var held = Lock.Enter();
        if (s_isCounting)
            SampleIfAtPeak();
        if (s_perturbByte != 0)
            Libc.Memset(pointer, s_perturbByte, ProcessHeap.Allocator.UsableSize(pointer));
        bool isOwnSlot = SlabMap.TryFind(pointer, out Granule* granule) && granule->Owner == cache
            && granule->StartsSlot(pointer);
        if (!(isOwnSlot ? cache->TryFree((Slot*)pointer, granule) : ProcessHeap.Allocator.TryFree(pointer)))
            return false;

        if (s_trace.IsOn)
            s_trace.Freed(pointer);
        if (s_isCounting)
            Tally.NoteFree(pointer);
        return true;
    }

    /// <summary>
    /// Ends the trace and writes the report, at one moment so that they agree. It runs after the program's own exit
    /// handlers; other threads may still be at work.
    /// </summary>
    [RuntimeExport("core_finish")]
    public static void Finish()
    {
        if (!IsOn)
            return;

        using var held = Lock.Enter();
        if (s_trace.IsOn)
            s_trace.Close();
        if (!s_isCounting)
            return;

        SampleIfAtPeak();
        ProcessHeap.Read(out s_report.AtExit);
        if (Options.StatsAsText)
            PrintReport();
        else
            SaveReport();
    }

    /// <summary>Readies the thread, and gives its cache if it has one. Most calls need nothing else.</summary>
    [MethodImpl(AggressiveInlining)]
    private static ThreadCache* ReadyCache()
    {
        ThreadCache* cache = CurrentThread.Cache;
        if (cache == null)
            ProcessHeap.EnsureReady();
        return cache;
    }

    /// <summary>
    /// The peak is only known once it has passed, so look before each call that may end it. Looking is slow, so
    /// ignore peaks within 1/256 of the last.
    /// </summary>
    private static void SampleIfAtPeak()
    {
        if (Tally.LiveBytes <= s_sampledPeak + (s_sampledPeak / 256))
            return;
        s_sampledPeak = Tally.LiveBytes;
        ProcessHeap.Read(out s_report.AtPeak);
    }

    private static void PrintReport()
    {
        int kept = s_standardError.Descriptor;
        Writer.Open(kept >= 0 ? kept : Files.StandardError, out Writer writer);
        s_report.PutText(ref writer, Options.PolicyName);
    }

    private static void SaveReport()
    {
        int file = Options.StatsPath.Create();
        Writer.Open(file, out Writer writer);
        if (file >= 0)
        {
            s_report.PutJson(ref writer, Options.PolicyName);
            Files.Close(file);
        }

        int error = file < 0 ? -file : writer.Error;
        if (error == 0)
            return;

        Writer.OpenMessage(out writer);
        writer.Put("cannot write the report to "u8).PutUserText(Options.StatsPath.Pattern);
        writer.Put(": "u8).PutError(error).EndLine();
        PrintReport();
    }
}
