using MallocShim.Core.Os;

namespace MallocShim.Core.Process;

/// <summary>
/// Keeps the slow paths of the <c>malloc</c> family from waiting on the locks that <see cref="Fork"/> holds. libc takes
/// locks of its own after the last fork handler, and allocates under them: <c>popen</c>'s, and the one on the list of
/// handlers. So a call that waited for the fork might be the one that the fork is waiting for.
/// </summary>
/// <remarks>
/// A fork shuts the barrier, and lets the calls under way finish before it takes any lock. Later calls wait here, where
/// they can still turn aside: one that has waited too long takes the <see cref="ForkDetour"/>.
/// </remarks>
internal static unsafe class ForkBarrier
{
    // Few forks take so long, so nearly every call still gets its block from its policy.
    private const long PatienceNanoseconds = 20_000_000;

    private const int Open = 0;
    private const int Shut = 1;

    // The fork holds every lock and changes nothing, so a detour may read the heap.
    private const int Frozen = 2;

    private static int s_phase;

    // The calls that are not noted in a thread's record: of threads that have none, and those that had to wait.
    private static int s_countedCalls;

    /// <summary>Lets a call run until the result is disposed. Calls may nest.</summary>
    [MethodImpl(AggressiveInlining)]
    public static Pass Enter(ThreadData* thread)
    {
        ProcessHeap.EnsureStarted();
        if (Threads.IsSingle || thread->Passage != Passage.Outside)
            return default;
        thread->Passage = TryEnterNoted(thread->Record) ? Passage.Noted : EnterCounted();
        return new Pass(thread);
    }

    /// <summary>Turns new calls away, and returns holding the records' lock once no call is under way.</summary>
    public static void Close()
    {
        Interlocked.Exchange(ref s_phase, Shut);
        Kernel.FenceEveryThread();

        // These first, because one of them may be taking a record.
        AwaitCountedCalls();
        ThreadLife.Records.Lock.Hold(forFork: true);
        ThreadLife.Records.AwaitCalls();
    }

    /// <summary>Allows detours. The caller holds every lock.</summary>
    public static void Freeze() => Volatile.Write(ref s_phase, Frozen);

    /// <summary>Ends the detours, so that the caller may change the heap again.</summary>
    public static void Thaw(bool isChild)
    {
        Interlocked.Exchange(ref s_phase, Shut);
        if (isChild)
            s_countedCalls = 0;
        AwaitCountedCalls();
    }

    public static void Reopen()
    {
        ThreadLife.Records.Lock.LetGo();
        Volatile.Write(ref s_phase, Open);
        Kernel.WakeAll(ref s_phase);
    }

    /// <summary>The store and the load are ordered by the fence in <see cref="Close"/>, as at a gate.</summary>
    [MethodImpl(AggressiveInlining)]
    private static bool TryEnterNoted(ThreadRecord* record)
    {
        if (record == null)
            return false;
        Volatile.Write(ref record->IsInCall, true);
        if (Volatile.Read(ref s_phase) == Open)
            return true;
        Volatile.Write(ref record->IsInCall, false);
        return false;
    }

    [MethodImpl(NoInlining)]
    private static Passage EnterCounted()
    {
        for (bool isPatient = !Threads.CallerIsForking; ;)
        {
            Interlocked.Increment(ref s_countedCalls);
            int phase = Volatile.Read(ref s_phase);
            if (phase == Open || (phase == Shut && Threads.CallerIsForking))
                return Passage.Counted;
            if (phase == Frozen && !isPatient)
                return Passage.Detour;

            Interlocked.Decrement(ref s_countedCalls);
            Kernel.SleepWhile(ref s_phase, phase, PatienceNanoseconds);
            isPatient &= Volatile.Read(ref s_phase) == Open;
        }
    }

    private static void AwaitCountedCalls()
    {
        while (Volatile.Read(ref s_countedCalls) != 0)
            Clock.Nap();
    }

    public readonly ref struct Pass(ThreadData* thread)
    {
        /// <summary>Whether the call must leave the allocator alone.</summary>
        public bool IsDetour => thread != null && thread->Passage == Passage.Detour;

        [MethodImpl(AggressiveInlining)]
        public void Dispose()
        {
            if (thread == null)
                return;
            if (thread->Passage == Passage.Noted)
                Volatile.Write(ref thread->Record->IsInCall, false);
            else
                Interlocked.Decrement(ref s_countedCalls);
            thread->Passage = Passage.Outside;
        }
    }
}

/// <summary>How a thread has passed the <see cref="ForkBarrier"/>.</summary>
internal enum Passage
{
    Outside,
    Noted,
    Counted,
    Detour,
}
