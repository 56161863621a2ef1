using System.Runtime;
using MallocShim.Core.Blocks;
using MallocShim.Core.Diagnostics;
using MallocShim.Core.Heap;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;
using MallocShim.Core.Slabs;

namespace MallocShim.Core.Exports;

/// <summary>Which of the <see cref="ExactPaths{TPlacement, TFamily}"/> the <c>malloc</c> family may try.</summary>
internal enum Route
{
    /// <summary>None: the heap has not started, the policy is another, or every call must be seen.</summary>
    General,
    BestFit,
    FirstFit,
}

/// <summary>The one heap behind the exported functions, and its part in the life of the process.</summary>
internal static unsafe class ProcessHeap
{
    private const nuint SecureExecution = 23; // AT_SECURE

    public static SharedHeap Heap;
    public static SlabPool Slabs;
    public static Options Options;

    private static bool s_started;

    public static Route Route { get; private set; }

    public static bool UsesSlabs { get; private set; }

    public static SlabPool* SlabsAddress => (SlabPool*)Unsafe.AsPointer(ref Slabs);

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

    /// <summary>Readies the process and the calling thread for the <c>malloc</c> family.</summary>
    public static void EnsureReady()
    {
        EnsureStarted();
        if (UsesSlabs)
            CurrentThread.Attach();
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
        if (!Observer.IsOn && Options.Policy is (MallocPolicy.BestFit or MallocPolicy.FirstFit))
            Route = Options.Policy == MallocPolicy.BestFit ? Route.BestFit : Route.FirstFit;
        UsesSlabs = Options.Policy == MallocPolicy.Fast;
        Volatile.Write(ref s_started, true);
    }

    /// <summary>Holds everything still, so that the child inherits it whole. This is the order of the locks.</summary>
    [RuntimeExport("core_before_fork")]
    public static void BeforeFork()
    {
        EnsureReady(); // Other libraries' handlers may allocate, and no cache can be added while they are held.
        Observer.Lock.Acquire();
        Slabs.Caches.Lock.Acquire();
        Slabs.Caches.HoldStill(CurrentThread.Cache, except: CurrentThread.Cache);
        Heap.Lock.Acquire();
        Threads.BeginFork();
    }

    [RuntimeExport("core_after_fork")]
    public static void AfterFork()
    {
        Threads.EndFork();
        Heap.Lock.Release();
        Slabs.Caches.LetGo(except: CurrentThread.Cache);
        Slabs.Caches.Lock.Release();
        Observer.Lock.Release();
    }

    [RuntimeExport("core_after_fork_in_child")]
    public static void AfterForkInChild()
    {
        Slabs.Caches.AbandonAllBut(CurrentThread.Cache);
        AfterFork();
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
        Slabs.Open((SharedHeap*)Unsafe.AsPointer(ref Heap));
        Heap.Blocks.Territory.Limit = Options.Limit.GetValueOrDefault();
        if (Options.MappingThreshold.HasValue)
            Heap.Mapped.FixThreshold(Options.MappingThreshold.GetValueOrDefault());

        // The last huge page is half unused on average. The fast policy trades more memory for time than the exact ones.
        if (!Options.HugePagesOff)
            Heap.Blocks.Territory.HugePages.Allow((Options.Policy == MallocPolicy.Fast ? 4u : 16u) * Bytes.MiB);
    }
}
