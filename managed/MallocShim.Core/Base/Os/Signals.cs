using System.Runtime.InteropServices;

namespace MallocShim.Core.Base.Os;

/// <summary>The start of <c>siginfo_t</c>.</summary>
[StructLayout(LayoutKind.Explicit)]
internal readonly unsafe struct SignalInfo
{
    [FieldOffset(8)]
    private readonly int _code;

    [FieldOffset(16)]
    public readonly byte* Address;

    /// <summary>False for a signal that a process sent.</summary>
    public bool IsFault => _code > 0;

    /// <summary>Whether the page is not mapped, or has a guard marker: <c>SEGV_MAPERR</c>.</summary>
    public bool IsUnmapped => _code == 1;
}

/// <summary>The kernel's <c>struct sigaction</c>, which is not libc's.</summary>
internal unsafe struct SignalAction
{
    private const nuint Ignore = 1;
    private const nuint WithInfo = 4, HasRestorer = 0x04000000, OnOwnStack = 0x08000000;

    public nuint Handler;
    private nuint _flags;
    private nuint _restorer;
    private nuint _mask;

    public readonly bool IsIgnored => Handler == Ignore;

    public readonly bool IsFunction => Handler > Ignore;

    public readonly bool Is(in SignalAction other) =>
        Handler == other.Handler && _flags == other._flags && _mask == other._mask;

    /// <summary>
    /// An action for another handler, with this action's mask and flags, so that it can forward to this one's handler.
    /// </summary>
    public readonly SignalAction With(void* handler) => new()
    {
        Handler = (nuint)handler,
        _flags = WithInfo | (IsFunction ? _flags : OnOwnStack | (Signals.SetByLibc._flags & HasRestorer)),
        _restorer = IsFunction ? _restorer : Signals.SetByLibc._restorer,
        _mask = IsFunction ? _mask : 0,
    };
}

/// <summary>libc's <c>sigset_t</c>.</summary>
[InlineArray(16)]
internal struct SignalSet
{
    private ulong _first;
}

/// <summary>Sets signal actions by system call, so that no other preload's wrapper runs.</summary>
internal static unsafe class Signals
{
    public const int Bus = 7, Segmentation = 11;

    private const int MaskBytes = 8, SetMask = 2;

    /// <summary>
    /// An action as libc sets it, kept for its restorer: on x86-64, every handler returns through that code of libc's.
    /// Valid after <see cref="Prepare"/>.
    /// </summary>
    public static SignalAction SetByLibc;

    /// <summary>
    /// Learns libc's restorer, by having libc reinstall the current action for <c>SIGSEGV</c> and then reading the
    /// action back. Call it with no lock held.
    /// </summary>
    public static void Prepare()
    {
        LibcAction present;
        if (Libc.Sigaction(Segmentation, null, &present) == 0 && Libc.Sigaction(Segmentation, &present, null) == 0)
            SetByLibc = ActionFor(Segmentation);
    }

    public static SignalAction ActionFor(int signal)
    {
        SignalAction action = default;
        SystemCall.RtSigaction.Make(signal, 0, (nint)(&action), MaskBytes);
        return action;
    }

    public static void Set(int signal, SignalAction action) =>
        SystemCall.RtSigaction.Make(signal, (nint)(&action), 0, MaskBytes);

    /// <summary>Sends a signal to the calling thread.</summary>
    public static void Raise(int signal) => SystemCall.Tgkill.Make(Kernel.ProcessId, SystemCall.GetTid.Make(), signal);

    /// <summary>Blocks every signal in the calling thread that libc does not need for itself.</summary>
    public static void BlockAll(SignalSet* old)
    {
        SignalSet all;
        _ = Libc.Sigfillset(&all);
        _ = Libc.Sigprocmask(SetMask, &all, old);
    }

    public static void Restore(SignalSet* mask) => _ = Libc.Sigprocmask(SetMask, mask, null);

    [InlineArray(19)]
    private struct LibcAction
    {
        private ulong _first;
    }
}
