using System.Runtime;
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

    public static Allocator Allocator;
    public static Options Options;

    private static bool s_started;

    public static Route Route { get; private set; }

    public static ref SharedHeap Heap => ref Allocator.Heap;

    public static ref SlabPool Slabs => ref Allocator.Slabs;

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
        if (Allocator.UsesSlabs)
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
        Options.Read(Libc.GetAuxiliaryValue(SecureExecution) == 0 ? Glue.Environment() : null);

        bool isProcessMalloc = Glue.IsProcessMalloc() != 0;
        Configure(isProcessMalloc);
        if (isProcessMalloc)
            Observer.Start();
        if (!Observer.IsOn && (Policy)Options.Heap.PolicyNumber is Policy.BestFit or Policy.FirstFit)
            Route = Heap.Policy == Policy.BestFit ? Route.BestFit : Route.FirstFit;
        Volatile.Write(ref s_started, true);
    }

    public static void Read(out Statistics result)
    {
        EnsureStarted();
        Inspection.Read(ref Allocator, out result);
    }

    /// <summary>Holds everything still, so that the child inherits it whole. This is the order of the locks.</summary>
    [RuntimeExport("core_before_fork")]
    public static void BeforeFork()
    {
        EnsureReady(); // Other libraries' handlers may allocate, and no cache can be added while they are held.
        ArenaFunctions.Lock.Acquire();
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
        ArenaFunctions.Lock.Release();
    }

    [RuntimeExport("core_after_fork_in_child")]
    public static void AfterForkInChild()
    {
        Observer.AfterForkInChild();
        Slabs.Caches.AbandonAllBut(CurrentThread.Cache);
        AfterFork();
    }

    /// <summary>Reports a pointer that is no live block, and stops the program unless told to go on.</summary>
    [MethodImpl(NoInlining)]
    public static void Refuse(Text function, void* pointer) => Refuse(function, pointer, Allocator.Explain(pointer));

    /// <inheritdoc cref="Refuse(Text, void*)"/>
    public static void Refuse(Text function, void* pointer, Text cause)
    {
        Writer.OpenMessage(out Writer line);
        line.Put(function).Put('(').PutAddress(pointer).Put("): "u8).Put(cause).EndLine();
        ActOnError(ErrorAction.Abort);
    }

    /// <summary>Does what the user asked for after a bad free, or else the usual.</summary>
    public static void ActOnError(ErrorAction usual)
    {
        ErrorAction action = Options.OnError ?? usual;
        if (action == ErrorAction.Abort)
            Libc.Abort();
        else if (action == ErrorAction.Exit)
            Libc.Exit(2);
    }

    private static void Configure(bool isProcessMalloc)
    {
        bool ownsBreak = isProcessMalloc && Options.Source == SourceRule.BreakWhileAlone;
        Allocator.Open(Options.Heap, ownsBreak ? SourceRule.BreakThenMappings : Options.Source, isPrivate: false);

        // With the list in use from the start, no course function takes the fast path of its own policy.
        if (Options.CoursePolicy.HasValue)
            Heap.Blocks.Indexes.Enable(Order.ByRecency);
        if (Options.MappingThreshold.HasValue)
            Heap.Mapped.FixThreshold(Options.MappingThreshold.GetValueOrDefault());
    }
}
