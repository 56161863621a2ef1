using System.Runtime;
using MallocShim.Core.Allocation;
using MallocShim.Core.Exports;
using MallocShim.Core.Heap;
using MallocShim.Core.Inspection;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;
using MallocShim.Core.Watching;

namespace MallocShim.Core.Process;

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
    private static bool s_isProcessMalloc;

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
        // These call libc, and so come before the lock.
        Threads.Watch(Glue.SingleThreadedFlag());
        Pages.ReadSize();
        bool isSetUid = Libc.GetAuxiliaryValue(SecureExecution) != 0;
        CurrentThread.Prepare();

        using var held = Heap.Lock.Enter();
        if (s_started)
            return;

        // A set-uid program must not take orders from its caller's environment.
        Options.Read(isSetUid ? null : Glue.Environment());

        s_isProcessMalloc = Glue.IsProcessMalloc() != 0;
        Configure();
        if (s_isProcessMalloc)
            Observer.Start();
        if (!Observer.IsOn && (Policy)Options.Heap.PolicyNumber is Policy.BestFit or Policy.FirstFit)
            Route = Heap.Policy == Policy.BestFit ? Route.BestFit : Route.FirstFit;
        Volatile.Write(ref s_started, true);
    }

    public static void Read(out Statistics result)
    {
        EnsureStarted();
        Inspector.Read(ref Allocator, out result);
    }

    /// <summary>
    /// Holds everything still, so that the child inherits it whole. This is the order of the locks. With one thread
    /// there is nothing to hold, and the caller may be a signal handler that has interrupted us.
    /// </summary>
    [RuntimeExport("core_before_fork")]
    public static void BeforeFork()
    {
        EnsureStarted();
        if (Threads.IsSingle)
            return;

        EnsureReady(); // Other libraries' handlers may allocate, and no cache can be added while they are held.

        // libc takes this lock after the handlers, and its holder may be waiting for a thread that allocates.
        if (s_isProcessMalloc)
            Libc.LockStreams();
        ArenaFunctions.Lock.HoldForFork();
        Observer.Lock.HoldForFork();
        Slabs.Caches.Lock.HoldForFork();
        Slabs.Caches.HoldStill(CurrentThread.Cache, except: CurrentThread.Cache);
        Heap.Lock.HoldForFork();
        Threads.BeginFork();
    }

    [RuntimeExport("core_after_fork")]
    public static void AfterFork()
    {
        if (!Threads.CallerIsForking)
            return;
        LetGo();
        if (s_isProcessMalloc)
            Libc.UnlockStreams();
    }

    [RuntimeExport("core_after_fork_in_child")]
    public static void AfterForkInChild()
    {
        Observer.AfterForkInChild();
        if (!Threads.CallerIsForking)
            return;
        Slabs.Caches.AbandonAllBut(CurrentThread.Cache);
        LetGo();
        if (s_isProcessMalloc)
            Libc.ResetStreamsLock();
    }

    /// <summary>Has blocks filled as <c>M_PERTURB</c> says, from now on.</summary>
    public static void Perturb(byte value)
    {
        Observer.Perturb(value);
        if (!Observer.IsOn)
            return;
        Route = Route.General;
        CurrentThread.State->FastCache = null;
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

    private static void LetGo()
    {
        Threads.EndFork();
        Heap.Lock.ReleaseAfterFork();
        Slabs.Caches.LetGo(except: CurrentThread.Cache);
        Slabs.Caches.Lock.ReleaseAfterFork();
        Observer.Lock.ReleaseAfterFork();
        ArenaFunctions.Lock.ReleaseAfterFork();
    }

    private static void Configure()
    {
        bool ownsBreak = s_isProcessMalloc && Options.Source == SourceRule.BreakWhileAlone;
        Allocator.Open(Options.Heap, ownsBreak ? SourceRule.BreakThenMappings : Options.Source, isPrivate: false);

        // With the list in use from the start, no course function takes the fast path of its own policy.
        if (Options.CoursePolicy.HasValue)
            Heap.Blocks.Indexes.Enable(Order.ByRecency);
        if (Options.MappingThreshold.HasValue)
            Heap.Mapped.FixThreshold(Options.MappingThreshold.GetValueOrDefault());
        if (Options.MostMappings.HasValue)
            Heap.Mapped.Limit(Options.MostMappings.GetValueOrDefault());
        Heap.Returns.Tolerance = Options.TrimThreshold;
    }
}
