using System.Runtime.Intrinsics.X86;

namespace MallocShim.Core.Base.Os;

/// <summary>
/// What differs between the C libraries that the core runs on: glibc from 2.28 on, and musl. The other half is
/// <c>native/glue_libc.c</c>. No other code asks which one it is on.
/// </summary>
internal static unsafe class CLibrary
{
    /// <summary>
    /// Whether other code may move the break. musl's <c>sbrk</c> never does, and its private allocator takes the real
    /// break as its own. So there <see cref="MoveBreak"/> moves a <see cref="PrivateBreak"/>.
    /// </summary>
    public static bool SharesBreak => IsGlibc;

    /// <summary>Asks the slow way, for a libc that has no <c>__libc_single_threaded</c>. False if in doubt.</summary>
    public static bool CallerIsOnlyThread
    {
        get
        {
            // Each thread's descriptor has a flag, at a place that is fixed for all of glibc 2.28 to 2.31. Only the
            // caller's own will do: a thread's creator sets its flag after the new thread has started.
            if (IsGlibc)
                return *(int*)(Libc.PthreadSelf() + (X86Base.IsSupported ? 24u : 0)) == 0;

            // A folder has two links of its own, and this one has another for each thread.
            return Files.LinkCountOf(Bytes.CString("/proc/self/task"u8)) == 3;
        }
    }

    private static bool IsGlibc => Glue.IsGlibc() != 0;

    /// <returns>The old break, or null.</returns>
    public static byte* MoveBreak(nint increment)
    {
        using var errno = Errno.Preserve();
        byte* before = SharesBreak ? Libc.Sbrk(increment) : PrivateBreak.MoveBy(increment);
        return (nint)before == -1 ? null : before;
    }

    /// <summary>Whether an object is the C library. musl's may have no name, but has the loader inside it.</summary>
    public static bool Is(SymbolTable symbols) =>
        IsGlibc
            ? symbols.Soname != null && SymbolTable.StartsWith(symbols.Soname, "libc.so."u8)
            : symbols.Find(Bytes.CString("_dl_debug_addr"u8)) != null;

    /// <summary>
    /// Takes the lock on stdio's list of streams before a fork. glibc's <c>fork</c> takes it again after the handlers,
    /// and a thread may hold it while it waits for input. musl's cannot be taken from outside.
    /// </summary>
    public static void LockStreams()
    {
        if (IsGlibc)
            Glue.LockStreams();
    }

    public static void UnlockStreams(bool isChild)
    {
        if (IsGlibc)
            Glue.UnlockStreams(isChild ? 1 : 0);
    }
}
