using MallocShim.Core.Os;
using MallocShim.Core.Profiling;
using MallocShim.Core.Support;
using MallocShim.Core.Watching;

namespace MallocShim.Core.Process;

/// <summary>Starts and ends the process's watcher, and tells the user what its output will not show.</summary>
/// <remarks>
/// Of several <see cref="Copies"/>, the one with none ahead of it writes the files that the user named. Another one
/// seldom gets a call, because the loader binds the program to the first. So it waits for one before it starts.
/// </remarks>
internal static unsafe class WatchLife
{
    private static bool s_isWaiting;
    private static bool s_isForked;
    private static bool s_hasExplainedGetters;

    /// <summary>Whether the user asked for a report, a trace or a profile.</summary>
    public static bool IsWanted => Options->WantsOutput;

    private static WatchOptions* Options => (WatchOptions*)Unsafe.AsPointer(ref ProcessHeap.Options.Watch);

    private static ref Watcher Watcher => ref ProcessHeap.Watcher;

    /// <summary>For the start of the heap, which holds its lock and so cannot look for other copies.</summary>
    public static void Prepare()
    {
        s_isWaiting = IsWanted && !ProcessHeap.IsProcessMalloc;
        if (!ProcessHeap.IsProcessMalloc)
            return;
        Watcher.StartGuard(Options, ProcessHeap.Options.OnError ?? ErrorAction.Abort);
        Watcher.Perturb(Options->PerturbByte);
        Watcher.Start(Options);
    }

    /// <summary>The part of the start that asks the loader, and so waits for the library's constructor.</summary>
    public static void AfterLoad()
    {
        if (s_isWaiting && Copies.Find().Ahead == 0)
            Start();
        bool hasStacks = (Options->ProfilePath.IsSet || Watcher.Guard.IsOn) && LoadedObject.Prepare();
        if (!hasStacks && Watcher.Profiler.IsOn)
            Say("the profile will have no call stacks: they need glibc 2.35 and a dynamic link"u8);
        if (Watcher.Profiler.IsOn)
            Watcher.Profiler.NoteProgram();
        if (Watcher.Guard.IsOn)
            Watcher.Guard.TakeFaults();
    }

    /// <summary>Call it with no lock held, before a course's function tells the watcher of a call.</summary>
    public static void EnsureStarted()
    {
        ProcessHeap.EnsureStarted();
        if (Volatile.Read(ref s_isWaiting))
            Start();
    }

    /// <summary>Says once why a getter gives other figures than it does without the preload.</summary>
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

    /// <summary>It runs after the program's own exit handlers. Other threads may still be at work.</summary>
    public static void Finish()
    {
        FinishOutputs();
        if (Watcher.Guard.IsOn)
            Watcher.Guard.Finish(ThreadData.Current->Cache);
    }

    private static void FinishOutputs()
    {
        if (!IsWanted || Volatile.Read(ref s_isWaiting))
            return;

        using var quiet = Checker.KeepQuiet();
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
        using var quiet = Checker.KeepQuiet();
        using var held = Watcher.Lock.Enter();
        if (!s_isWaiting)
            return;

        Options->StatsPath.CopyNumber = Options->TracePath.CopyNumber = Options->ProfilePath.CopyNumber = ahead;
        if (ahead != 0)
        {
            Writer.OpenMessage(out Writer line);
            line.Put("the program calls a second copy of this library. Those calls have a report of their own, "u8)
                .Put("and files whose names end in .copy"u8).PutNumber(ahead).EndLine();
        }
        Watcher.Start(Options);
        Volatile.Write(ref s_isWaiting, false);
    }

    private static void Say(Text message)
    {
        Writer.OpenMessage(out Writer line);
        line.Put(message).EndLine();
    }
}
