using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Heaps.Allocation;
using MallocShim.Core.Tools.Guarding;

namespace MallocShim.Core.Entry.Process;

/// <summary>
/// The handlers around <c>fork</c>. They hold the allocator's locks across it, so that the child inherits a consistent
/// heap.
/// </summary>
internal static unsafe class Fork
{
    // Lets one thread fork at a time.
    private static FutexLock s_forkLock;

    /// <summary>
    /// True in a child of a process with threads. A cache may then have been left in the middle of a call, by a thread
    /// that the child lacks.
    /// </summary>
    public static bool MayHaveOrphanedCaches { get; private set; }

    /// <summary>
    /// Takes the locks, in the order that all code must follow. With one thread it takes none: none is needed, and the
    /// caller may be a signal handler that has interrupted the allocator.
    /// </summary>
    public static void Before()
    {
        ProcessHeap.EnsureStarted();
        Threads.HasForked = true;
        if (Threads.IsAlone)
            return;

        using var quiet = Annotations.SuppressReports();

        // Wait for this one now, while other threads can still allocate.
        if (ProcessHeap.IsProcessMalloc)
            CLibrary.LockStreams();
        s_forkLock.Hold(forFork: false);
        ForkBarrier.Close();
        ProcessHeap.ArenaLock.Hold(forFork: true);
        ProcessHeap.Watcher.Lock.Hold(forFork: true);
        ProcessHeap.Watcher.Guard.Lock.Hold(forFork: true);
        ProcessHeap.Watcher.Profiler.Lock.Hold(forFork: true);

        // No thread is inside a gate by now, so those need no claim.
        ProcessHeap.Allocator.Caches.Lock.Hold(forFork: true);
        AllLocks.HoldShardsAndHeap(ref ProcessHeap.Allocator, forFork: true);
        Threads.BeginFork();
        ForkBarrier.Freeze();
    }

    public static void AfterInParent()
    {
        if (Threads.CallerIsForking)
            Finish(isChild: false);
    }

    public static void AfterInChild()
    {
        using var quiet = Annotations.SuppressReports();
        ThreadRecord* own = ThreadData.Current->Record;
        WatchLife.AfterForkInChild();
        if (Threads.CallerIsForking)
        {
            MayHaveOrphanedCaches = true;
            ProcessHeap.Allocator.Caches.NoteOwnersGone();
            ThreadLife.Records.ReleaseAllBut(own);
            Finish(isChild: true);
        }
        if (own != null)
            own->Identity.SetToCaller();
        BackgroundThread.StartIfWanted();
    }

    /// <summary>Applies the detours, and lets go. The parent then reports any mistake that was among them.</summary>
    private static void Finish(bool isChild)
    {
        using var quiet = Annotations.SuppressReports();
        ForkBarrier.Thaw(isChild);
        Notice notice = default;
        void* refused = ForkDetour.ApplyJournal(ref notice);
        LetGo();
        if (ProcessHeap.IsProcessMalloc)
            CLibrary.UnlockStreams(isChild);
        if (isChild)
            return;

        notice.ConcernsCall = false;
        SlowPaths.Publish(notice, ThreadData.Current);
        if (refused != null)
            BadFree.Report("free"u8, refused);
    }

    private static void LetGo()
    {
        Threads.EndFork();
        AllLocks.LetGo(ref ProcessHeap.Allocator);
        ProcessHeap.Watcher.Profiler.Lock.LetGo();
        ProcessHeap.Watcher.Guard.Lock.LetGo();
        ProcessHeap.Watcher.Lock.LetGo();
        ProcessHeap.ArenaLock.LetGo();
        ForkBarrier.Reopen();
        s_forkLock.LetGo();
    }
}
