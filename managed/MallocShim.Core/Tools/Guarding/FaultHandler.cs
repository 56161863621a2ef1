using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Tools.Profiling;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>
/// The <c>SIGSEGV</c> handler. It reports an access to a cell's closed pages, and passes any other signal to the action
/// that it displaced. When there are filled blocks it also handles <c>SIGBUS</c>, which x86-64 raises in place of
/// <c>SIGSEGV</c> if a pointer that is made of fill bytes is followed through <c>rbp</c>.
/// </summary>
/// <remarks>
/// The program must not see it. So the glue wraps <c>sigaction</c> and <c>signal</c>: the handler steps aside, libc
/// does what the program asked, and the handler steps in front again. Each displaced action has an entry point of its
/// own, so the kernel alone knows which is current. That keeps a child of <c>vfork</c>, which shares our memory but not
/// our actions, from changing its parent's.
/// </remarks>
internal static unsafe class FaultHandler
{
    private const int Entries = 8;

    private static Guard* s_guard;
    private static Turn s_turn;
    private static Displaced s_ofSegmentation, s_ofBus;

    /// <summary>Call it once libc can be called, with no lock held.</summary>
    public static void Install(Guard* guard)
    {
        Signals.Prepare();
        s_guard = guard;
        if (TryStepAside(Signals.Segmentation))
            StepInFront(Signals.Segmentation);
        if (TryStepAside(Signals.Bus))
            StepInFront(Signals.Bus);
    }

    /// <summary>Puts the program's action back, until <see cref="StepInFront"/>.</summary>
    /// <returns>False, with nothing done, if the guard does not handle this signal.</returns>
    public static bool TryStepAside(int signal)
    {
        if (s_guard == null || (signal == Signals.Bus ? !s_guard->ChecksEveryBlock : signal != Signals.Segmentation))
            return false;

        s_turn.Take();
        nuint current = Signals.ActionFor(signal).Handler;
        for (int entry = 0; entry < DisplacedFor(signal).Used; entry++)
        {
            if (current == (nuint)EntryPoint(entry))
                Signals.Set(signal, DisplacedBy(signal, entry));
        }
        return true;
    }

    /// <summary>
    /// Displaces the program's action, unless the entry points have run out. An ignored signal stays so, because
    /// <c>exec</c> passes that on.
    /// </summary>
    public static void StepInFront(int signal)
    {
        SignalAction current = Signals.ActionFor(signal);
        int entry = 0;
        while (entry < DisplacedFor(signal).Used && !DisplacedBy(signal, entry).Is(current))
            entry++;
        if (entry < Entries && !current.IsIgnored)
        {
            DisplacedBy(signal, entry) = current;
            DisplacedFor(signal).Used = Math.Max(DisplacedFor(signal).Used, entry + 1);
            Signals.Set(signal, current.With(EntryPoint(entry)));
        }
        s_turn.Pass();
    }

    private static ref Displaced DisplacedFor(int signal) =>
        ref signal == Signals.Bus ? ref s_ofBus : ref s_ofSegmentation;

    private static ref SignalAction DisplacedBy(int signal, int entry) =>
        ref Unsafe.Add(ref DisplacedFor(signal).Actions[0], entry);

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

    /// <summary>It ends in a tail call, so that the program's handler finds no frame of ours on the stack.</summary>
    [MethodImpl(AggressiveInlining)]
    private static void Handle(int signal, SignalInfo* info, void* context, int entry) =>
        Glue.JumpToHandler(signal, info, context, Dispatch(signal, info, (SavedRegisters*)context, entry));

    /// <summary>
    /// Deals with any signal that is not for a handler of the program's. Returning from the handler repeats a faulting
    /// instruction, so restoring the default action is enough to end the program.
    /// </summary>
    /// <returns>The program's handler, if the signal is for that; otherwise 0.</returns>
    [MethodImpl(NoInlining)]
    private static nuint Dispatch(int signal, SignalInfo* info, SavedRegisters* saved, int entry)
    {
        bool isFault = info != null && saved != null && info->IsFault;
        if (isFault && s_guard->ChecksEveryBlock)
            NoticeFollowedFill(info->Address, saved);

        // A fault on a page that is mapped is the program's own: it has changed the page's protection.
        bool isUnmapped = isFault && signal == Signals.Segmentation && info->IsUnmapped;
        if (isUnmapped && s_guard->Nearest(info->Address) is { Exists: true } block)
            Report(new Finding(saved->Touch, info->Address, block), saved);
        else if (DisplacedBy(signal, entry).IsFunction)
            return DisplacedBy(signal, entry).Handler;

        Signals.Set(signal, default);
        if (!isFault)
            Signals.Raise(signal);
        return 0;
    }

    [MethodImpl(NoInlining)]
    private static void Report(in Finding finding, SavedRegisters* saved)
    {
        CallStack stack;
        saved->Unwind(&stack);
        s_guard->Write(finding, &stack);
    }

    /// <summary>
    /// A read of a freed filled block does not fault, but following a pointer from it does. x86-64 gives no address for
    /// such a fault, so the pointer is sought in the registers. Our own code is left out: it handles fill bytes.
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

    private struct Displaced
    {
        public Actions Actions;
        public int Used;
    }

    [InlineArray(Entries)]
    private struct Actions
    {
        private SignalAction _first;
    }
}
