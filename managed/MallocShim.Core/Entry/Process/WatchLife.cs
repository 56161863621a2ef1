using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Tools.Guarding;
using MallocShim.Core.Tools.Profiling;
using MallocShim.Core.Tools.Watching;

namespace MallocShim.Core.Entry.Process;

/// <summary>Starts and ends the process's watcher, and tells the user what its output will not show.</summary>
/// <remarks>
/// If the process has several <see cref="Copies"/> of the library, the one with none ahead of it writes the files that
/// the user named. The others seldom get a call, because the loader binds the program to the first. So each of them
/// starts watching only at its first call.
/// </remarks>
internal static unsafe class WatchLife
{
    private static bool s_isStartDeferred;
    private static bool s_isForked;
    private static bool s_hasExplainedGetters;

    /// <summary>Whether the user asked for a report, a trace or a profile.</summary>
    public static bool IsWanted => Options->WantsOutput;

    /// <summary>Whether <c>mallocshim debug</c> waits to search this process for leaks.</summary>
    public static bool WantsLeaks => Watcher.Guard.ChecksEveryBlock && Options->LeakSocket.IsSet;

    private static WatchOptions* Options => (WatchOptions*)Unsafe.AsPointer(ref ProcessHeap.Options.Watch);

    private static ref Watcher Watcher => ref ProcessHeap.Watcher;

    /// <summary>
    /// The first part of start-up. The caller holds the heap's lock, so the search for other copies has to wait.
    /// </summary>
    public static void Prepare()
    {
        s_isStartDeferred = IsWanted && !ProcessHeap.IsProcessMalloc;
        if (!ProcessHeap.IsProcessMalloc)
            return;
        Watcher.StartGuard(Options, ProcessHeap.Options.OnError ?? ErrorAction.Abort);
        Watcher.Perturb(Options->PerturbByte);
        Watcher.Start(Options);
    }

    /// <summary>The second part of start-up. It calls the loader, and so runs from the library's constructor.</summary>
    public static void AfterLoad()
    {
        if (s_isStartDeferred && Copies.Find().Ahead == 0)
            Start();
        if (Options->ProfilePath.IsSet || Watcher.Guard.IsOn)
            LoadedObject.Prepare();
        if (Watcher.Profiler.IsOn && !LoadedObject.ProgramHasFrameIndex)
            Say("the profile's call stacks will be cut short: link the program with -Wl,--eh-frame-hdr"u8);
        if (Watcher.Profiler.IsOn)
            Watcher.Profiler.NoteProgram();
        if (Watcher.Guard.IsOn)
            Watcher.Guard.InstallFaultHandler();
    }

    /// <summary>Call it with no lock held, before a course's function tells the watcher of a call.</summary>
    public static void EnsureStarted()
    {
        ProcessHeap.EnsureStarted();
        if (Volatile.Read(ref s_isStartDeferred))
            Start();
    }

    /// <summary>Under a preload, warns once that the getters count <c>malloc</c>'s blocks too.</summary>
    [MethodImpl(NoInlining)]
    public static void BeforeGetter()
    {
        ProcessHeap.EnsureStarted();
        if (IsWanted && Watcher.HasSeenMalloc && !Interlocked.Exchange(ref s_hasExplainedGetters, true)
            && Copies.Find().Others != 0)
        {
            Say("under a preload, malloc shares the heap of my_malloc.h, and the getters count its blocks too. To "u8
                + "watch that heap alone, set MALLOCSHIM_STATS, _TRACE or _PROFILE on the program itself"u8);
        }
    }

    public static void AfterForkInChild()
    {
        s_isForked = true;
        Watcher.AfterForkInChild();
    }

    /// <summary>
    /// Writes the outputs and checks the guard, after the program's exit handlers. Other threads may still be running.
    /// </summary>
    public static void Finish()
    {
        // A signal handler has called exit. The call that it interrupted may hold any lock, and will never end.
        if (ThreadData.Current->Passage != Passage.Outside)
        {
            if (Options->StatsAsText || Options->StatsPath.IsSet)
                Say("there is no report: the program called exit from a signal handler, inside an allocation"u8);
            return;
        }

        FinishOutputs();
        if (Watcher.Guard.IsOn)
            Watcher.Guard.Finish(ThreadData.Current->Cache);
    }

    /// <summary>Lets the command search for leaks, after the last destructor.</summary>
    /// <remarks>The frame is that of the glue's exit handler, which has saved the registers in it.</remarks>
    public static void ListHeap(byte* frameStart, byte* frameEnd)
    {
        // A signal handler that allocates meanwhile must not wait for the locks.
        ThreadData* thread = ThreadData.Current;
        using var inside = ForkBarrier.Bypass(thread);
        if (inside.IsReentry)
            return;

        HeapListing listing;
        int error = Options->LeakSocket.Expand(addProcessId: false);
        if (error == 0 && (error = (&listing)->Open(Options->LeakSocket.LastName)) == 0)
        {
            (&listing)->AddExitingThread(&thread->Sampler.Stack, frameStart, frameEnd);
            Watcher.Guard.List(thread->Cache, &listing);
        }
        else if (error is not (Errno.NoSuchFile or Errno.Refused))
        {
            // Those two mean that the command has ended before this process.
            Writer.OpenMessage(out Writer line);
            line.Put("process "u8).PutNumber((ulong)Kernel.ProcessId).Put(" is not searched for leaks: "u8)
                .PutError(error).EndLine();
        }
    }

    private static void FinishOutputs()
    {
        if (!IsWanted || Volatile.Read(ref s_isStartDeferred))
            return;

        using var quiet = Annotations.SuppressReports();
        bool hasReport = ProcessHeap.IsProcessMalloc || Watcher.HasSeenMalloc || Watcher.HasSeenCourse;
        Text policy = ProcessHeap.IsProcessMalloc ? ProcessHeap.Options.PolicyName : Watcher.CoursePolicyName;
        Watcher.Finish(ThreadData.Current->Cache, policy, hasReport);
        if (!hasReport && !s_isForked)
        {
            Say("this process made no call of my_malloc.h or mymalloc.h, so there was nothing to watch. Own heaps "u8
                + "are never watched, and malloc only where libmallocshim replaces it"u8);
        }
    }

    [MethodImpl(NoInlining)]
    private static void Start()
    {
        uint ahead = Copies.Find().Ahead;
        using var quiet = Annotations.SuppressReports();
        using var held = Watcher.Lock.Enter();
        if (!s_isStartDeferred)
            return;

        Options->StatsPath.CopyNumber = Options->TracePath.CopyNumber = Options->ProfilePath.CopyNumber = ahead;
        if (ahead != 0)
        {
            Writer.OpenMessage(out Writer line);
            line.Put("the program calls a second copy of this library. Those calls have a report of their own, "u8)
                .Put("and files whose names end in .copy"u8).PutNumber(ahead).EndLine();
        }
        Watcher.Start(Options);
        Volatile.Write(ref s_isStartDeferred, false);
    }

    private static void Say(Text message)
    {
        Writer.OpenMessage(out Writer line);
        line.Put(message).EndLine();
    }
}
