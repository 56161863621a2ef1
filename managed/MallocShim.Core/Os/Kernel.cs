using System.Runtime.Intrinsics.X86;

namespace MallocShim.Core.Os;

/// <summary>System calls that libc does not wrap. Their numbers differ between x86-64 and arm64.</summary>
internal static unsafe class Kernel
{
    private const int FutexWaitPrivate = 128;
    private const int FutexWakePrivate = 129;

    private static nint Futex => X86Base.IsSupported ? 202 : 98;

    /// <summary>Sleeps while the word holds the value. May return early.</summary>
    public static void SleepWhile(ref int word, int value) =>
        Call(Futex, (nint)Unsafe.AsPointer(ref word), FutexWaitPrivate, value);

    public static void WakeOne(ref int word) => Call(Futex, (nint)Unsafe.AsPointer(ref word), FutexWakePrivate, 1);

    [MethodImpl(NoInlining)]
    private static nint Call(nint number, nint first, nint second, nint third)
    {
        using var errno = Errno.Preserve();
        return Libc.Syscall(number, first, second, third, 0);
    }
}
