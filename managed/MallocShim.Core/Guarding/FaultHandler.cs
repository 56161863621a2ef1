using MallocShim.Core.Os;
using MallocShim.Core.Profiling;

namespace MallocShim.Core.Guarding;

/// <summary>
/// The <c>SIGSEGV</c> handler. It reports a fault in the guarded pages, and forwards any other to the action that it
/// displaced.
/// </summary>
/// <remarks>
/// A program may install its own handler at any time, so each guarded allocation and free checks, and reinstalls ours
/// in front. Each displaced action gets a different entry point of ours, which forwards to just that action. So a
/// program that calls or restores "the previous handler" gets what it would without us, and never a loop.
/// </remarks>
internal static unsafe class FaultHandler
{
    private const int Entries = 8;

    private static Guard* s_guard;
    private static Displaced s_displaced;
    private static int s_used;

    /// <summary>The caller holds the guard's lock.</summary>
    public static void Install(Guard* guard)
    {
        s_guard = guard;
        StayInFront();
    }

    /// <summary>
    /// Reinstalls our handler if the program has replaced it, unless the entry points have run out. The caller holds
    /// the guard's lock.
    /// </summary>
    public static void StayInFront()
    {
        SignalAction current;
        if (s_guard == null || !Signals.Exchange(Signals.Segmentation, null, &current))
            return;

        int entry = 0;
        for (; entry < s_used && !DisplacedBy(entry).Is(current); entry++)
        {
            if (current.Handler == (nuint)EntryPoint(entry))
                return;
        }
        if (entry == Entries)
            return;

        DisplacedBy(entry) = current;
        s_used = Math.Max(s_used, entry + 1);
        SignalAction ours = current.With(EntryPoint(entry)), replaced;

        // If another thread has just installed a handler, put that back. The next call will displace it properly.
        if (Signals.Exchange(Signals.Segmentation, &ours, &replaced) && !replaced.Is(current))
            Signals.Exchange(Signals.Segmentation, &replaced, null);
    }

    private static ref SignalAction DisplacedBy(int entry) => ref Unsafe.Add(ref s_displaced[0], entry);

    private static delegate*<int, SignalInfo*, void*, void> EntryPoint(int entry) => entry switch
    {
        0 => &Enter0,
        1 => &Enter1,
        2 => &Enter2,
        3 => &Enter3,
        4 => &Enter4,
        5 => &Enter5,
        6 => &Enter6,
        _ => &Enter7,
    };

    private static void Enter0(int signal, SignalInfo* info, void* context) => Handle(signal, info, context, 0);

    private static void Enter1(int signal, SignalInfo* info, void* context) => Handle(signal, info, context, 1);

    private static void Enter2(int signal, SignalInfo* info, void* context) => Handle(signal, info, context, 2);

    private static void Enter3(int signal, SignalInfo* info, void* context) => Handle(signal, info, context, 3);

    private static void Enter4(int signal, SignalInfo* info, void* context) => Handle(signal, info, context, 4);

    private static void Enter5(int signal, SignalInfo* info, void* context) => Handle(signal, info, context, 5);

    private static void Enter6(int signal, SignalInfo* info, void* context) => Handle(signal, info, context, 6);

    private static void Enter7(int signal, SignalInfo* info, void* context) => Handle(signal, info, context, 7);

    /// <summary>
    /// Returning from the handler repeats the faulting instruction. So restoring the default action is enough to end
    /// the program.
    /// </summary>
    [MethodImpl(NoInlining)]
    private static void Handle(int signal, SignalInfo* info, void* context, int entry)
    {
        bool isFault = info != null && info->IsFault;
        SignalAction next = DisplacedBy(entry);
        if (isFault && context != null && s_guard->ChecksEveryBlock)
            NoticeFollowedFill(info->Address, (SavedRegisters*)context);
        if (isFault && s_guard->Holds(info->Address) && Report(info->Address, (SavedRegisters*)context))
            Signals.Reset(signal);
        else if (next.IsFunction)
            ((delegate*<int, SignalInfo*, void*, void>)next.Handler)(signal, info, context);
        else if (isFault)
            Signals.Reset(signal);
        else if (!next.IsIgnored)
            Signals.ResetAndRaise(signal);
    }

    [MethodImpl(NoInlining)]
    private static bool Report(byte* address, SavedRegisters* saved)
    {
        CallStack stack;
        saved->Unwind(&stack);
        return s_guard->ReportFault(saved->Touch, address, &stack);
    }

    /// <summary>
    /// A read of a freed filled block does not fault, but following a pointer from it does. x86-64 gives no address for
    /// such a fault, so the pointer is sought in the registers. Our own code is left out, since it may hold a lock.
    /// </summary>
    private static void NoticeFollowedFill(byte* address, SavedRegisters* saved)
    {
        for (int index = 0; address == null && saved->HasNoAddress && index < SavedRegisters.Count; index++)
            address = Fill.IsSourceOf(saved->General[index]) ? (byte*)saved->General[index] : null;
        if (Fill.IsSourceOf((nuint)address) && Glue.IsOwnCode((byte*)saved->Code) == 0)
            ReportFollowedFill(address, saved);
    }

    /// <summary>Not inlined, so that other people's faults need no room for a call stack.</summary>
    [MethodImpl(NoInlining)]
    private static void ReportFollowedFill(byte* address, SavedRegisters* saved)
    {
        CallStack stack;
        saved->Unwind(&stack);
        s_guard->ReportFollowedFill(address, saved->General, SavedRegisters.Count, &stack);
    }

    [InlineArray(Entries)]
    private struct Displaced
    {
        private SignalAction _first;
    }
}
