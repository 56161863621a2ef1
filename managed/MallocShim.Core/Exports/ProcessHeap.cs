using System.Runtime;
using MallocShim.Core.Blocks;
using MallocShim.Core.Diagnostics;
using MallocShim.Core.Heap;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;

namespace MallocShim.Core.Exports;

/// <summary>Which fast paths the <c>malloc</c> family may try.</summary>
internal enum Route
{
    /// <summary>None: the heap has not started, or every call must be seen.</summary>
    General,
    BestFit,
    FirstFit,
}

/// <summary>The one heap behind the exported functions, and its part in the life of the process.</summary>
internal static unsafe class ProcessHeap
{
    private const nuint SecureExecution = 23; // AT_SECURE

    public static SharedHeap Heap;
    public static Options Options;

    private static bool s_started;

    public static Route Route { get; private set; }

    public static ref SharedHeap Started
    {
        get
        {
            EnsureStarted();
            return ref Heap;
        }
    }

    /// <summary>A call may come before any constructor has run.</summary>
    public static void EnsureStarted()
    {
        if (!Volatile.Read(ref s_started))
            Start();
    }

    [RuntimeExport("core_start"), MethodImpl(NoInlining)]
    public static void Start()
    {
        Threads.Watch(Glue.SingleThreadedFlag());
        using var held = Heap.Lock.Enter();
        if (s_started)
            return;

        // A set-uid program must not take orders from its caller's environment.
        if (Libc.GetAuxiliaryValue(SecureExecution) == 0)
            Options.Read(Glue.Environment());

        bool isProcessMalloc = Glue.IsProcessMalloc() != 0;
        Configure(isProcessMalloc);
        if (isProcessMalloc)
            Observer.Start();
        Route = Observer.IsOn ? Route.General : Heap.Policy == Policy.BestFit ? Route.BestFit : Route.FirstFit;
        Volatile.Write(ref s_started, true);
    }

    /// <summary>Holds everything still, so that the child inherits it whole. This is the order of the locks.</summary>
    [RuntimeExport("core_before_fork")]
    public static void BeforeFork()
    {
        Observer.Lock.Acquire();
        Heap.Lock.Acquire();
        Threads.BeginFork();
    }

    [RuntimeExport("core_after_fork")]
    public static void AfterFork()
    {
        Threads.EndFork();
        Heap.Lock.Release();
        Observer.Lock.Release();
    }

    /// <summary>Reports a pointer that is no live block, and stops the program unless told to go on.</summary>
    [MethodImpl(NoInlining)]
    public static void Refuse(Text function, void* pointer)
    {
        Text cause = Misuse.Explain(ref Heap, pointer);
        Writer.OpenMessage(out Writer line);
        line.Put(function).Put('(').PutAddress(pointer).Put("): "u8).Put(cause).EndLine();
        if (Options.OnError == ErrorAction.Abort)
            Libc.Abort();
    }

    private static void Configure(bool isProcessMalloc)
    {
        bool ownsBreak = isProcessMalloc && Options.Source == SourceRule.BreakWhileAlone;
        Heap.Blocks.Open(ownsBreak ? SourceRule.BreakThenMappings : Options.Source, Seal.Create(Unsafe.AsPointer(ref Heap)));
        Heap.Policy = Options.Policy == MallocPolicy.FirstFit ? Policy.FirstFit : Policy.BestFit;
        Heap.Blocks.Territory.Limit = Options.Limit.GetValueOrDefault();
        if (Options.MappingThreshold.HasValue)
            Heap.Mapped.FixThreshold(Options.MappingThreshold.GetValueOrDefault());
        if (!Options.HugePagesOff)
            Heap.Blocks.Territory.HugePages.Allow();
    }
}
