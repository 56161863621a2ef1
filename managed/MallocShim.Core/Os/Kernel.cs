using System.Runtime.Intrinsics.X86;

namespace MallocShim.Core.Os;

/// <summary>
/// System calls that libc does not wrap, or not without allocating or letting a thread be cancelled while it holds our
/// locks. Each keeps <c>errno</c>, and gives an error negated. Their numbers differ between x86-64 and arm64.
/// </summary>
internal static unsafe class Kernel
{
    private const int FutexWaitPrivate = 128;
    private const int FutexWakePrivate = 129;
    private const int MembarrierPrivate = 8;
    private const int MembarrierRegisterPrivate = 16;
    private const int GetName = 16;
    private const int CurrentFolder = -100;

    private static nint Futex => X86Base.IsSupported ? 202 : 98;

    private static nint Fstat => X86Base.IsSupported ? 5 : 80;

    private static nint Getcwd => X86Base.IsSupported ? 79 : 17;

    private static nint Membarrier => X86Base.IsSupported ? 324 : 283;

    /// <summary>Readies <see cref="FenceEveryThread"/>. This is quick only while the process has one thread.</summary>
    public static void PrepareFences() => Call(Membarrier, MembarrierRegisterPrivate, 0, 0);

    /// <summary>Acts as a full memory barrier in every thread of the process.</summary>
    public static void FenceEveryThread()
    {
        if (Call(Membarrier, MembarrierPrivate, 0, 0) == 0)
            return;
        PrepareFences();
        if (Call(Membarrier, MembarrierPrivate, 0, 0) == 0)
            return;

        // Before Linux 4.14, or in a sandbox. A processor holds a store back for far less than a
        // millisecond.
        Interlocked.MemoryBarrier();
        Clock.Sleep(1_000_000);
    }

    public static nint Nanosleep(Libc.TimeSpec* left) =>
        Call(X86Base.IsSupported ? 35 : 101, (nint)left, (nint)left, 0);

    public static int Open(byte* path, int flags, int mode) =>
        (int)Call(X86Base.IsSupported ? 257 : 56, CurrentFolder, (nint)path, flags, mode);

    public static nint ReadStart(int file, void* bytes, nuint length) =>
        Call(X86Base.IsSupported ? 17 : 67, file, (nint)bytes, (nint)length, 0); // pread

    public static nint Write(int file, void* bytes, nuint length) =>
        Call(X86Base.IsSupported ? 1 : 64, file, (nint)bytes, (nint)length);

    public static void Close(int file) => Call(X86Base.IsSupported ? 3 : 57, file, 0, 0);

    /// <summary>Writes a C string of at most 16 bytes. In a process's first thread, it is the program's name.</summary>
    public static void ReadThreadName(byte* name) =>
        Call(X86Base.IsSupported ? 157 : 167, GetName, (nint)name, 0); // prctl

    /// <summary>The process's limit on a resource; the largest value if it has none.</summary>
    public static nuint LimitOn(int resource)
    {
        Libc.ResourceLimit limit;
        return Libc.GetResourceLimit(resource, &limit) == 0 ? limit.Current : nuint.MaxValue;
    }

    /// <summary>Writes the absolute path of the current directory as a C string.</summary>
    public static bool CurrentDirectory(byte* buffer, int capacity) =>
        Call(Getcwd, (nint)buffer, capacity, 0) > 0 && buffer[0] == '/';

    /// <summary>The file behind a descriptor; the default if it is closed.</summary>
    public static FileIdentity Identify(int file)
    {
        FileStatus status;
        return Call(Fstat, file, (nint)(&status), 0) == 0 ? *(FileIdentity*)&status : default;
    }

    /// <summary>Sleeps while the word holds the value. May return early.</summary>
    public static void SleepWhile(ref int word, int value) =>
        Call(Futex, (nint)Unsafe.AsPointer(ref word), FutexWaitPrivate, value);

    public static void WakeOne(ref int word) => Call(Futex, (nint)Unsafe.AsPointer(ref word), FutexWakePrivate, 1);

    [MethodImpl(NoInlining)]
    private static nint Call(nint number, nint first, nint second, nint third, nint fourth = 0)
    {
        using var errno = Errno.Preserve();
        nint result = Libc.Syscall(number, first, second, third, fourth);
        return result == -1 ? -Errno.Value : result;
    }

    /// <summary>The first two fields of <c>struct stat</c>.</summary>
    public readonly record struct FileIdentity(ulong Device, ulong Inode);

    [InlineArray(32)]
    private struct FileStatus
    {
        private ulong _first;
    }
}
