using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Entry.Process;

/// <summary>
/// Keeps the slow paths of the <c>malloc</c> family from deadlocking with a <see cref="Fork"/>. After the last fork
/// handler, libc takes locks of its own: <c>popen</c>'s, and the one on the list of handlers. Other threads allocate
/// while they hold those. So a call that waited for the fork might be the one that the fork is waiting for.
/// </summary>
/// <remarks>
/// A fork shuts the barrier, and lets the calls under way finish before it takes the allocator's locks. Later calls
/// wait here, holding none of them. A call that has waited too long takes the <see cref="ForkDetour"/>.
/// </remarks>
internal static unsafe class ForkBarrier
{
    // How long a call waits before it takes the detour. Few forks take so long, so nearly every block is still placed
    // by its policy.
    private const long PatienceNanoseconds = 20_000_000;

    private const int Open = 0;
    private const int Shut = 1;

    // The fork holds every lock and changes nothing, so a detour may read the heap.
    private const int Frozen = 2;

    private static int s_phase;

    // How many calls are inside without a flag in their thread's record: the thread has no record, or found the barrier
    // shut.
    private static int s_countedCalls;

    /// <summary>Passes the barrier, and keeps a fork waiting until the result is disposed.</summary>
    [MethodImpl(AggressiveInlining)]
    public static Pass Enter(ThreadData* thread)
    {
        ProcessHeap.EnsureStarted();
        if (thread->Passage != Passage.Outside)
            return new Pass(thread, Passage.Reentry);
        Passage passage = Threads.IsSingle ? Passage.Unbarred
            : TryEnterFlagged(thread->Record) ? Passage.Flagged
            : EnterCounted();
        return new Pass(thread, thread->Passage = passage);
    }

    /// <summary>
    /// The short way in, for a thread that has a cache. If it is true, call <see cref="Leave"/> afterwards. If it is
    /// false, use <see cref="Enter"/>.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static bool TryEnter(ThreadData* thread)
    {
        if (thread->Passage != Passage.Outside || !TryEnterFlagged(thread->Record))
            return false;
        thread->Passage = Passage.Flagged;
        return true;
    }

    [MethodImpl(AggressiveInlining)]
    public static void Leave(ThreadData* thread) => new Pass(thread, Passage.Flagged).Dispose();

    /// <summary>
    /// For a call that takes the process heap's locks and need not pass the barrier: notes that the thread is inside
    /// the library, until the result is disposed.
    /// </summary>
    public static Pass Bypass(ThreadData* thread) =>
        new(thread, thread->Passage != Passage.Outside ? Passage.Reentry : thread->Passage = Passage.Unbarred);

    /// <summary>
    /// Shuts the barrier, and waits until no call is under way. It returns holding the thread records' lock.
    /// </summary>
    public static void Close()
    {
        Interlocked.Exchange(ref s_phase, Shut);
        Kernel.FenceEveryThread();

        // Wait for the counted calls first, because one of them may need the records' lock to take a record.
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

    /// <summary>
    /// Enters with no atomic operation. The fence in <see cref="Close"/> orders the store and the load, as for a
    /// <see cref="Gate"/>.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    private static bool TryEnterFlagged(ThreadRecord* record)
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

    public readonly ref struct Pass(ThreadData* thread, Passage passage)
    {
        /// <summary>Whether the call may use the allocator: it is neither of the two below.</summary>
        public bool IsDirect => passage < Passage.Detour;

        /// <summary>Whether the call must use the <see cref="ForkDetour"/>.</summary>
        public bool IsDetour => passage == Passage.Detour;

        /// <summary>Whether the call must use the <see cref="SpareHeap"/>.</summary>
        public bool IsReentry => passage == Passage.Reentry;

        [MethodImpl(AggressiveInlining)]
        public void Dispose()
        {
            if (passage == Passage.Flagged)
                Volatile.Write(ref thread->Record->IsInCall, false);
            else if (passage is Passage.Counted or Passage.Detour)
                Interlocked.Decrement(ref s_countedCalls);
            if (passage != Passage.Reentry)
                thread->Passage = Passage.Outside;
        }
    }
}

/// <summary>How a call has passed the <see cref="ForkBarrier"/>.</summary>
internal enum Passage
{
    Outside,

    /// <summary>It had no need to: the process has one thread, or libc never makes such a call.</summary>
    Unbarred,
    Flagged,
    Counted,
    Detour,

    /// <summary>It has interrupted another call of the same thread.</summary>
    Reentry,
}
