using MallocShim.Core.Base.Os;
using MallocShim.Core.Courses.Heap;
using MallocShim.Core.Fast.Caches;

namespace MallocShim.Core.Entry.Process;

/// <summary>
/// Gives a thread a <see cref="ThreadRecord"/> at its first call, and releases the record when the thread exits. Call
/// these with no lock held: libc may allocate.
/// </summary>
internal static unsafe class ThreadLife
{
    // libc runs a thread's key destructors in rounds. Other libraries' run after ours, and mostly free, so keep the
    // record until the second round.
    private const uint ExitRoundsBeforeLeaving = 2;

    public static ThreadRecords Records;

    private static uint s_key;
    private static bool s_hasKey;
    private static bool s_isPrepared;
    private static bool s_hasFences;

    /// <summary>Creates the pthread key whose destructor tells us of a thread's exit.</summary>
    public static void Prepare()
    {
        if (Interlocked.Exchange(ref s_isPrepared, true))
            return;

        uint key;
        bool hasKey = Glue.CreateKey(&key, &OnExit) == 0;
        s_key = key;
        Volatile.Write(ref s_hasKey, hasKey);
    }

    /// <summary>
    /// The thread's number; the first call takes a record for it. 0 if the thread is exiting, or memory has run out.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static nuint NumberOf(ThreadData* thread)
    {
        if (thread->Record == null && thread->ExitRounds == 0)
            TakeRecord(thread);
        return thread->Number;
    }

    /// <summary>
    /// The thread's heap for <c>ts_malloc_nolock</c>; the first call adopts one. Null in the same cases.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static ThreadHeap* HeapOf(ThreadData* thread) => thread->Heap != null ? thread->Heap : AdoptHeap(thread);

    [MethodImpl(NoInlining)]
    private static void TakeRecord(ThreadData* thread)
    {
        if (!s_hasFences)
            Kernel.PrepareFences();
        s_hasFences = true;

        using var quiet = Annotations.SuppressReports();
        if ((thread->Record = Records.Take()) == null)
            return;
        thread->Number = thread->Record->Number;
        thread->FastNumber = Annotations.IsOn ? 0 : thread->Number;
        thread->Record->Identity.SetToCaller();
        RegisterForExit(thread);
    }

    [MethodImpl(NoInlining)]
    private static ThreadHeap* AdoptHeap(ThreadData* thread)
    {
        ProcessHeap.EnsureStarted();
        if (NumberOf(thread) == 0)
            return null;

        ProcessHeap.CloseExactPaths();
        using var quiet = Annotations.SuppressReports();
        if (thread->Heap == null)
            thread->Record->Heap = ProcessHeap.Allocator.ThreadHeaps.Adopt(ref ProcessHeap.Exact);
        return thread->Heap;
    }

    private static void RegisterForExit(ThreadData* thread)
    {
        if (s_hasKey)
            Glue.SetKey(s_key, thread);
    }

    private static void OnExit(void* value)
    {
        var thread = (ThreadData*)value;
        if (++thread->ExitRounds < ExitRoundsBeforeLeaving)
        {
            RegisterForExit(thread);
            return;
        }

        if (WatchLife.WantsLeaks)
            thread->EndedStack.Set(ref thread->Sampler.Stack);
        if (thread->Cache != null && ForkBarrier.TryEnter(thread))
        {
            thread->Cache->PrepareForNextThread();
            ForkBarrier.Leave(thread);
        }

        ThreadRecord* record = thread->Record;
        thread->Record = null;
        thread->Cache = thread->FastCache = null;
        thread->FreeCache = ThreadCache.Absent;
        thread->Number = thread->FastNumber = thread->FastLimit = 0;
        if (record == null)
            return;

        using var quiet = Annotations.SuppressReports();
        if (record->Heap != null)
            ProcessHeap.Allocator.ThreadHeaps.Abandon(record->Heap, ref ProcessHeap.Exact);
        Records.Release(record);
        BackgroundThread.NoteExitOf(thread);
    }
}
