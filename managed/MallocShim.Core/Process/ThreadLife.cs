using MallocShim.Core.Heap;
using MallocShim.Core.Os;

namespace MallocShim.Core.Process;

/// <summary>
/// Ties a number, and a heap for <c>ts_malloc_nolock</c>, to a thread from its first call to its end. Call these with
/// no lock held: libc may allocate.
/// </summary>
internal static unsafe class ThreadLife
{
    // Other libraries' destructors run after ours in each round, and mostly free. Let one round of them pass.
    private const nuint ExitRoundsBeforeLeaving = 2;

    public static ThreadNumbers Numbers;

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
    public static nuint NumberOf(ThreadData* thread) =>
        thread->Number != 0 || thread->ExitRounds != 0 ? thread->Number : TakeNumber(thread);

    /// <summary>The thread's heap, in the same manner.</summary>
    [MethodImpl(AggressiveInlining)]
    public static ThreadHeap* HeapOf(ThreadData* thread) =>
        thread->Heap != null || thread->ExitRounds != 0 ? thread->Heap : AdoptHeap(thread);

    [MethodImpl(NoInlining)]
    private static nuint TakeNumber(ThreadData* thread)
    {
        if (!s_hasFences)
            Kernel.PrepareFences();
        s_hasFences = true;
        using (Checker.KeepQuiet())
            thread->Number = Numbers.Take(thread);
        thread->FastNumber = Checker.IsOn ? 0 : thread->Number;
        AwaitExit(thread);
        return thread->Number;
    }

    [MethodImpl(NoInlining)]
    private static ThreadHeap* AdoptHeap(ThreadData* thread)
    {
        ProcessHeap.EnsureStarted();
        ProcessHeap.CloseExactPaths();
        using (Checker.KeepQuiet())
            thread->Heap = ProcessHeap.Allocator.ThreadHeaps.Adopt(ref ProcessHeap.Heap);
        AwaitExit(thread);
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

        using var quiet = Checker.KeepQuiet();
        thread->Cache = thread->FastCache = null;
        thread->Number = thread->FastNumber = thread->FastLimit = 0;
        Numbers.Release(thread);
        if (thread->Heap != null)
            ProcessHeap.Allocator.ThreadHeaps.Abandon(thread->Heap, ref ProcessHeap.Heap);
        thread->Heap = null;
    }
}
