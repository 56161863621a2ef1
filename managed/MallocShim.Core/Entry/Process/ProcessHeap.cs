using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Heap;
using MallocShim.Core.Courses.Placement;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Runs;
using MallocShim.Core.Fast.Slabs;
using MallocShim.Core.Heaps.Allocation;
using MallocShim.Core.Heaps.Inspection;
using MallocShim.Core.Tools.Watching;

namespace MallocShim.Core.Entry.Process;

/// <summary>Which of the <see cref="ExactPaths{TPlacement, TFamily}"/> the <c>malloc</c> family may try.</summary>
internal enum Route
{
    /// <summary>None: the heap has not started, it has another policy, or the watcher is on.</summary>
    General,
    BestFit,
    FirstFit,
}

/// <summary>The one heap behind the exported functions, and how it starts.</summary>
internal static unsafe class ProcessHeap
{
    private const nuint SecureExecution = 23; // AT_SECURE

    public static Allocator Allocator;
    public static Watcher Watcher;
    public static Options Options;

    /// <summary>Guards every fixed arena.</summary>
    public static FutexLock ArenaLock;

    private static bool s_started;
    private static bool s_isUnwatched;
    private static byte* s_mayTakeExactPaths;

    /// <summary>
    /// The map of granules. It is at a fixed address, so that a free can look its slab up without first loading from
    /// thread-local storage.
    /// </summary>
    public static GranuleMap* Map => (GranuleMap*)Unsafe.AsPointer(ref Slabs.Storage.Heap.Map);

    public static ShardSet* Shards => (ShardSet*)Unsafe.AsPointer(ref Slabs.Storage);

    /// <summary>Whether libc's own calls to <c>malloc</c> come here.</summary>
    public static bool IsProcessMalloc { get; private set; }

    public static Route Route { get; private set; }

    /// <summary>Whether the heap has started, and no watcher or checker needs to see the course's calls.</summary>
    public static bool IsUnwatched => Volatile.Read(ref s_isUnwatched);

    /// <summary>Whether the process has one thread, and nothing has closed the exact policies' fast paths.</summary>
    public static bool MayTakeExactPaths => *s_mayTakeExactPaths != 0;

    public static ref ExactHeap Exact => ref Allocator.Exact;

    public static ref Allocator Started
    {
        get
        {
            EnsureStarted();
            return ref Allocator;
        }
    }

    /// <summary>Starts the heap on first use: a call may come before any constructor has run.</summary>
    [MethodImpl(AggressiveInlining)]
    public static void EnsureStarted()
    {
        if (!Volatile.Read(ref s_started))
            Start();
    }

    /// <summary>
    /// Gives a thread its cache, and opens or closes its fast paths to suit the watcher. The caller has passed the
    /// <see cref="ForkBarrier"/>.
    /// </summary>
    /// <returns>The thread's cache, if it has one.</returns>
    [MethodImpl(AggressiveInlining)]
    public static ThreadCache* Ready(ThreadData* thread)
    {
        Invariant.Holds(thread->Passage != Passage.Outside, "a slow path is behind the barrier"u8);
        if (thread->Cache == null)
            Attach(thread);
        bool isOpen = thread->Cache != null && !Watcher.SeesEveryCall;
        thread->FastCache = isOpen ? thread->Cache : null;
        thread->FreeCache = isOpen ? thread->Cache : ThreadCache.Absent;
        thread->FastLimit = isOpen && !Watcher.IsOn ? SizeClass.SmallLimit : 0;
        return thread->Cache;
    }

    [MethodImpl(NoInlining)]
    public static void Start()
    {
        // These call libc, and so come before the lock. C promises that errno is 0 when main starts.
        using var errno = Errno.Preserve();
        Threads.Watch(Glue.SingleThreadedFlag());
        Pages.ReadSize();
        bool isSetUid = Libc.GetAuxiliaryValue(SecureExecution) != 0;
        Clock.Prepare();
        ThreadLife.Prepare();

        using var held = Allocator.Space.Lock.Enter();
        if (s_started)
            return;

        // A set-uid program must not take orders from its caller's environment.
        HugePageMode.Read();
        Options.Read(isSetUid ? null : Glue.Environment());
        Pages.StaySmall = Options.HugePagesOff;

        IsProcessMalloc = Glue.IsProcessMalloc() != 0;
        if (!IsProcessMalloc)
            Annotations.Detect();
        bool isUnwatched = !Annotations.IsOn && !WatchLife.IsWanted;
        s_mayTakeExactPaths = Options.ExtraBytes == 0 && isUnwatched ? Threads.SingleFlag : Threads.Never;
        Configure();
        Watcher.Open((Allocator*)Unsafe.AsPointer(ref Allocator));
        WatchLife.Prepare();
        if (!Watcher.IsOn && (Policy)Options.Heap.PolicyNumber is Policy.BestFit or Policy.FirstFit)
            Route = Exact.Policy == Policy.BestFit ? Route.BestFit : Route.FirstFit;
        Volatile.Write(ref s_isUnwatched, isUnwatched);
        Volatile.Write(ref s_started, true);
    }

    /// <summary>
    /// Call it before a thread gets a heap of its own: the exact fast paths know only the shared heap's blocks.
    /// </summary>
    public static void CloseExactPaths() => s_mayTakeExactPaths = Threads.Never;

    public static void Read(out Statistics result)
    {
        EnsureStarted();
        using var quiet = Annotations.SuppressReports();
        using var inside = ForkBarrier.Bypass(ThreadData.Current);
        Inspector.Read(ref Allocator, ThreadData.Current->Cache, out result);
    }

    /// <inheritdoc cref="Purger.Trim"/>
    public static bool Trim(nuint pad)
    {
        EnsureStarted();
        using var inside = ForkBarrier.Bypass(ThreadData.Current);
        return !inside.IsReentry && Allocator.Purger.Trim(ThreadData.Current->Cache, pad);
    }

    /// <summary>
    /// Starts or stops filling blocks, as <c>M_PERTURB</c> does. Starting drains every cache, so that each thread's
    /// next call takes a slow path, which closes its fast paths.
    /// </summary>
    public static void Perturb(byte value)
    {
        EnsureStarted();
        Watcher.Perturb(value);
        if (value == 0)
            return;

        Route = Route.General;
        ref CacheRegistry caches = ref Allocator.Caches;
        using var held = caches.Lock.Enter();
        caches.Drain(caches.First, caches.End, ThreadData.Current->Cache, idleOnly: false);
    }

    [MethodImpl(NoInlining)]
    private static void Attach(ThreadData* thread)
    {
        thread->Cache = Allocator.CacheFor(ThreadLife.NumberOf(thread));
        if (thread->Cache == null || !Fork.MayHaveOrphanedCaches)
            return;
        using var inside = thread->Cache->Enter();
        thread->Cache->CloseBins();
    }

    private static void Configure()
    {
        // Valgrind's emulated break ends after 8 MiB.
        SourceRule source = Options.Source != SourceRule.BreakWhileAlone ? Options.Source
            : IsProcessMalloc ? SourceRule.BreakThenMappings
            : Annotations.IsValgrind ? SourceRule.MappingsOnly
            : CLibrary.SharesBreak ? SourceRule.BreakWhileAlone
            : SourceRule.BreakThenMappings;
        Allocator.Open(Options.Heap, source, !Options.HugePagesOff);
        Allocator.Caches.PlaceForSlabs = Shards;
        Map->Open();

        // Enabling the recency list from the start keeps each course function off the fast path of its usual policy.
        if (Options.CoursePolicy.HasValue)
            Exact.Blocks.Indexes.Enable(Order.ByRecency);
        if (Options.MappingThreshold.HasValue)
            Allocator.Mapped.FixedThreshold = Options.MappingThreshold;
        Allocator.Mapped.MostBlocks = Options.MostMappings;
        Allocator.Purger.Rule.Threshold = Options.TrimThreshold;
        Exact.ExtraBytes = Options.ExtraBytes;
        if (Options.SkipsUnsplittable)
            Exact.Blocks.Indexes.LeastSpare = Exact.Blocks.Splitting.SmallestRemainder;
    }

    /// <summary>
    /// The large set of shards is in a class of its own, so that the fields above stay together on few pages.
    /// </summary>
    private static class Slabs
    {
        public static ShardSet Storage;
    }
}
