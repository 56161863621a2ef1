using MallocShim.Core.Heap;
using MallocShim.Core.Os;

namespace MallocShim.Core.Process;

/// <summary>
/// Ties a <see cref="ThreadRecord"/> to a thread from its first call to its end. Call these with no lock held: libc may
/// allocate.
/// </summary>
internal static unsafe class ThreadLife
{
    // Other libraries' destructors run after ours in each round, and mostly free. Let one round of them pass.
    private const uint ExitRoundsBeforeLeaving = 2;

    public static ThreadRecords Records;

    private static uint s_key;
    private static bool s_hasKey;
    private static bool s_isPrepared;
    private static bool s_hasFences;

    /// <summary>Asks libc for the key that tells of a thread's end.</summary>
    public static void Prepare()
    {
        if (Interlocked.Exchange(ref s_isPrepared, true))
            return;

        uint key;
        bool hasKey = Libc.PthreadKeyCreate(&key, &OnExit) == 0;
        s_key = key;
        Volatile.Write(ref s_hasKey, hasKey);
    }

    /// <summary>The thread's number, which its first call takes. 0 if it is ending, or memory has run out.</summary>
    [MethodImpl(AggressiveInlining)]
    public static nuint NumberOf(ThreadData* thread)
    {
        if (thread->Record == null && thread->ExitRounds == 0)
            TakeRecord(thread);
        return thread->Number;
    }

    /// <summary>The thread's heap for <c>ts_malloc_nolock</c>, in the same manner.</summary>
    [MethodImpl(AggressiveInlining)]
    public static ThreadHeap* HeapOf(ThreadData* thread) => thread->Heap != null ? thread->Heap : AdoptHeap(thread);

    [MethodImpl(NoInlining)]
    private static void TakeRecord(ThreadData* thread)
    {
        if (!s_hasFences)
            Kernel.PrepareFences();
        s_hasFences = true;

        using var quiet = Checker.KeepQuiet();
        if ((thread->Record = Records.Take()) == null)
            return;
        thread->Number = thread->Record->Number;
        thread->FastNumber = Checker.IsOn ? 0 : thread->Number;
        thread->Record->Identity.SetToCaller();
        AwaitExit(thread);
    }

    [MethodImpl(NoInlining)]
    private static ThreadHeap* AdoptHeap(ThreadData* thread)
    {
        ProcessHeap.EnsureStarted();
        if (NumberOf(thread) == 0)
            return null;

        ProcessHeap.CloseExactPaths();
        using var quiet = Checker.KeepQuiet();
        if (thread->Heap == null)
            thread->Record->Heap = ProcessHeap.Allocator.ThreadHeaps.Adopt(ref ProcessHeap.Heap);
        return thread->Heap;
    }

    private static void AwaitExit(ThreadData* thread)
    {
        if (s_hasKey)
            _ = Libc.PthreadSetSpecific(s_key, thread);
    }

    private static void OnExit(void* value)
    {
        var thread = (ThreadData*)value;
        if (++thread->ExitRounds < ExitRoundsBeforeLeaving)
        {
            AwaitExit(thread);
            return;
        }

        ThreadRecord* record = thread->Record;
        thread->Record = null;
        thread->Cache = thread->FastCache = null;
        thread->Number = thread->FastNumber = thread->FastLimit = 0;
        if (record == null)
            return;

        using var quiet = Checker.KeepQuiet();
        if (record->Heap != null)
            ProcessHeap.Allocator.ThreadHeaps.Abandon(record->Heap, ref ProcessHeap.Heap);
        Records.Release(record);
    }
}
