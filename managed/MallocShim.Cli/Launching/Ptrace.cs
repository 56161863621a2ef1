using System.Runtime.InteropServices;

namespace MallocShim.Cli.Launching;

/// <summary>The few requests of a debugger that stop a thread, read its registers, and let it go.</summary>
internal static unsafe partial class Ptrace
{
    private const int DetachRequest = 17, GetSignal = 0x4202, GetRegisters = 0x4204, SetRegisters = 0x4205;
    private const int Seize = 0x4206, Interrupt = 0x4207;

    // The sets of registers.
    private const int General = 1, FloatingPoint = 2, ExtendedX64 = 0x202, ThreadPointerArm64 = 0x401;

    private static bool IsX64 => RuntimeInformation.ProcessArchitecture == Architecture.X64;

    /// <summary>Asks a thread to stop, which it does a little later. It gets no signal.</summary>
    public static bool TryInterrupt(int thread) =>
        ptrace(Seize, thread, 0, null) == 0 && ptrace(Interrupt, thread, 0, null) == 0;

    /// <summary>Null unless the thread has stopped.</summary>
    public static ulong[]? RegistersOf(int thread) => Read(thread, General);

    public static ulong[] VectorRegistersOf(int thread) =>
        (IsX64 ? Read(thread, ExtendedX64) : null) ?? Read(thread, FloatingPoint) ?? [];

    public static ulong StackPointerIn(ulong[] registers) => registers[IsX64 ? 19 : 31];

    public static ulong ThreadPointerOf(int thread, ulong[] registers) =>
        IsX64 ? registers[21] : Read(thread, ThreadPointerArm64)?[0] ?? 0;

    /// <summary>Lets a stopped thread go on as if it had not been stopped.</summary>
    public static void Detach(int thread)
    {
        // A thread may have stopped to take a signal, and not for our interrupt. It must still get that.
        const int NumberField = 0, CodeField = 2, EventStop = 128;
        int* info = stackalloc int[32];
        bool hasSignal = ptrace(GetSignal, thread, 0, info) == 0 && info[CodeField] >> 8 != EventStop;
        if (IsX64 && !hasSignal)
            RestartInterruptedCall(thread);
        _ = ptrace(DetachRequest, thread, 0, (void*)(hasSignal ? info[NumberField] : 0));
    }

    /// <summary>The kernel restarts most system calls after a stop, but fails a few, such as epoll_wait.</summary>
    private static void RestartInterruptedCall(int thread)
    {
        const int Result = 10, CallNumber = 15;
        const long Interrupted = -4, RestartUnlessHandled = -514;
        if (RegistersOf(thread) is not { } words || (long)words[CallNumber] < 0 || (long)words[Result] != Interrupted)
            return;
        words[Result] = unchecked((ulong)RestartUnlessHandled);
        Transfer(SetRegisters, thread, General, words);
    }

    private static ulong[]? Read(int thread, int set)
    {
        // Room for every vector register. x86-64's matrix tiles come after those.
        ulong[] words = new ulong[512];
        return Transfer(GetRegisters, thread, set, words) is >= 0 and var count ? words[..count] : null;
    }

    /// <returns>How many words were copied, or -1.</returns>
    private static int Transfer(int request, int thread, int set, ulong[] words)
    {
        fixed (ulong* first = words)
        {
            nint* buffer = stackalloc nint[] { (nint)first, words.Length * sizeof(ulong) };
            return ptrace(request, thread, set, buffer) == 0 ? (int)buffer[1] / sizeof(ulong) : -1;
        }
    }

    [LibraryImport("libc", SetLastError = true)]
    private static partial nint ptrace(int request, int thread, nint address, void* data);
}
