using MallocShim.Core.Allocation;
using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Process;

/// <summary>The handlers around <c>fork</c>. They hold everything still, so that the child inherits it whole.</summary>
internal static unsafe class Fork
{
    // Lets one thread fork at a time.
    private static FutexLock s_turn;

    /// <summary>Whether a cache may be one whose thread stayed behind in a parent, in the middle of a call.</summary>
    public static bool HasLeftThreads { get; private set; }

    /// <summary>
    /// This is the order of the locks. With one thread there is nothing to hold, and the caller may be a signal handler
    /// that has interrupted us.
    /// </summary>
    public static void Before()
    {
        ProcessHeap.EnsureStarted();
        if (Threads.IsSingle)
            return;

        using var quiet = Checker.KeepQuiet();

        // libc takes this lock after the handlers. Its holder may be waiting for input, and calls should not wait too.
        if (ProcessHeap.IsProcessMalloc)
            Libc.LockStreams();
        s_turn.Hold(forFork: false);
        ForkBarrier.Close();
        ProcessHeap.ArenaLock.Hold(forFork: true);
        ProcessHeap.Watcher.Lock.Hold(forFork: true);
        ProcessHeap.Watcher.Guard.Lock.Hold(forFork: true);
        ProcessHeap.Watcher.Profiler.Lock.Hold(forFork: true);
        Standstill.HoldForFork(ref ProcessHeap.Allocator);
        Threads.BeginFork();
        ForkBarrier.Freeze();
    }

    public static void AfterInParent()
    {
        if (!Threads.CallerIsForking)
            return;
        LetGo(isChild: false);
        if (ProcessHeap.IsProcessMalloc)
            Libc.UnlockStreams();
    }

    public static void AfterInChild()
    {
        using var quiet = Checker.KeepQuiet();
        ThreadRecord* own = ThreadData.Current->Record;
        WatchLife.AfterForkInChild();
        if (Threads.CallerIsForking)
        {
            HasLeftThreads = true;
            ThreadLife.Records.ReleaseAllBut(own);
            LetGo(isChild: true);
            if (ProcessHeap.IsProcessMalloc)
                Libc.ResetStreamsLock();
        }
        if (own != null)
            own->Identity.SetToCaller();
    }

    private static void LetGo(bool isChild)
    {
        using var quiet = Checker.KeepQuiet();
        ForkBarrier.Thaw(isChild);
        ForkDetour.ApplyJournal();
        Threads.EndFork();
        Standstill.LetGo(ref ProcessHeap.Allocator);
        ProcessHeap.Watcher.Profiler.Lock.LetGo();
        ProcessHeap.Watcher.Guard.Lock.LetGo();
        ProcessHeap.Watcher.Lock.LetGo();
        ProcessHeap.ArenaLock.LetGo();
        ForkBarrier.Reopen();
        s_turn.LetGo();
    }
}
