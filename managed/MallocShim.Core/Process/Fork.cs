using MallocShim.Core.Allocation;
using MallocShim.Core.Os;
using MallocShim.Core.Slabs;

namespace MallocShim.Core.Process;

/// <summary>The handlers around <c>fork</c>. They hold everything still, so that the child inherits it whole.</summary>
internal static unsafe class Fork
{
    /// <summary>
    /// This is the order of the locks. With one thread there is nothing to hold, and the caller may be a signal handler
    /// that has interrupted us.
    /// </summary>
    public static void Before()
    {
        ProcessHeap.EnsureStarted();
        if (Threads.IsSingle)
            return;

        // Other libraries' handlers may allocate, and no cache can be added while all are held.
        ThreadCache* cache = ProcessHeap.IsProcessMalloc ? ProcessHeap.Ready(ThreadData.Current) : null;

        // libc takes this lock after the handlers, and its holder may be waiting for a thread that allocates.
        if (ProcessHeap.IsProcessMalloc)
            Libc.LockStreams();
        ProcessHeap.ArenaLock.Hold(forFork: true);
        ProcessHeap.Watcher.Lock.Hold(forFork: true);
        ProcessHeap.Watcher.Profiler.Lock.Hold(forFork: true);
        Standstill.HoldForFork(ref ProcessHeap.Allocator, cache);
        ThreadLife.Numbers.Lock.Hold(forFork: true);
        Threads.BeginFork();
    }

    public static void AfterInParent()
    {
        if (!Threads.CallerIsForking)
            return;
        LetGo();
        if (ProcessHeap.IsProcessMalloc)
            Libc.UnlockStreams();
    }

    public static void AfterInChild()
    {
        ProcessHeap.Watcher.AfterForkInChild();
        if (!Threads.CallerIsForking)
            return;

        using var quiet = Checker.KeepQuiet();
        ref CacheRegistry caches = ref ProcessHeap.Allocator.Caches;
        for (ThreadCache** cache = caches.First; cache < caches.End; cache++)
            (*cache)->Mend();
        ThreadLife.Numbers.ReleaseAllBut(ThreadData.Current);
        LetGo();
        if (ProcessHeap.IsProcessMalloc)
            Libc.ResetStreamsLock();
    }

    private static void LetGo()
    {
        Threads.EndFork();
        ThreadLife.Numbers.Lock.LetGo();
        Standstill.LetGo(ref ProcessHeap.Allocator);
        ProcessHeap.Watcher.Profiler.Lock.LetGo();
        ProcessHeap.Watcher.Lock.LetGo();
        ProcessHeap.ArenaLock.LetGo();
    }
}
