using System.Runtime.InteropServices;

namespace MallocShim.Core.Os;

/// <summary>
/// Everything that the core imports from libc. None of these allocates, unless its comment says so.
/// <c>SuppressGCTransition</c> makes each a plain call, with no runtime behind it.
/// </summary>
internal static unsafe partial class Libc
{
    [LibraryImport("libc", EntryPoint = "sbrk"), SuppressGCTransition]
    public static partial byte* Sbrk(nint increment);

    [LibraryImport("libc", EntryPoint = "mmap"), SuppressGCTransition]
    public static partial byte* Mmap(void* address, nuint length, int protection, int flags, int file, nint offset);

    [LibraryImport("libc", EntryPoint = "munmap"), SuppressGCTransition]
    public static partial int Munmap(void* address, nuint length);

    [LibraryImport("libc", EntryPoint = "mprotect"), SuppressGCTransition]
    public static partial int Mprotect(void* address, nuint length, int protection);

    [LibraryImport("libc", EntryPoint = "getpagesize"), SuppressGCTransition]
    public static partial int GetPageSize();

    [LibraryImport("libc", EntryPoint = "getrlimit"), SuppressGCTransition]
    public static partial int GetResourceLimit(int resource, ResourceLimit* limit);

    [LibraryImport("libc", EntryPoint = "getauxval"), SuppressGCTransition]
    public static partial nuint GetAuxiliaryValue(nuint type);

    [LibraryImport("libc", EntryPoint = "clock_gettime"), SuppressGCTransition]
    public static partial int ClockGetTime(int clock, TimeSpec* time);

    [LibraryImport("libc", EntryPoint = "memset"), SuppressGCTransition]
    public static partial void* Memset(void* destination, int value, nuint length);

    [LibraryImport("libc", EntryPoint = "memmove"), SuppressGCTransition]
    public static partial void* Memmove(void* destination, void* source, nuint length);

    [LibraryImport("libc", EntryPoint = "syscall"), SuppressGCTransition]
    public static partial nint Syscall(nint number, nint first, nint second, nint third, nint fourth);

    [LibraryImport("libc", EntryPoint = "pthread_self"), SuppressGCTransition]
    public static partial nuint PthreadSelf();

    [LibraryImport("libc", EntryPoint = "__errno_location"), SuppressGCTransition]
    public static partial int* ErrnoLocation();

    [LibraryImport("libc", EntryPoint = "abort"), SuppressGCTransition]
    public static partial void Abort();

    /// <summary>Runs the program's exit handlers: call it with no lock held.</summary>
    [LibraryImport("libc", EntryPoint = "exit"), SuppressGCTransition]
    public static partial void Exit(int status);

    [LibraryImport("libc", EntryPoint = "madvise"), SuppressGCTransition]
    public static partial int Madvise(void* address, nuint length, int advice);

    [LibraryImport("libc", EntryPoint = "mremap"), SuppressGCTransition]
    public static partial byte* Mremap(void* address, nuint oldLength, nuint newLength, int flags);

    [LibraryImport("libc", EntryPoint = "mincore"), SuppressGCTransition]
    public static partial int Mincore(void* address, nuint length, byte* flags);

    [LibraryImport("libc", EntryPoint = "fcntl"), SuppressGCTransition]
    public static partial int Fcntl(int file, int command, int argument);

    [LibraryImport("libc", EntryPoint = "getpid"), SuppressGCTransition]
    public static partial int GetProcessId();

    [LibraryImport("libc", EntryPoint = "strerrordesc_np"), SuppressGCTransition]
    public static partial byte* DescribeError(int code);

    /// <summary>May allocate: call it with no lock held.</summary>
    [LibraryImport("libc", EntryPoint = "fwrite"), SuppressGCTransition]
    public static partial nuint Fwrite(void* items, nuint size, nuint count, void* stream);

    [LibraryImport("libc", EntryPoint = "pthread_key_create"), SuppressGCTransition]
    public static partial int PthreadKeyCreate(uint* key, delegate*<void*, void> destructor);

    /// <summary>May allocate: call it with no lock held.</summary>
    [LibraryImport("libc", EntryPoint = "pthread_setspecific"), SuppressGCTransition]
    public static partial int PthreadSetSpecific(uint key, void* value);

    public readonly record struct ResourceLimit(nuint Current, nuint Maximum);

    public readonly record struct TimeSpec(long Seconds, long Nanoseconds);
}
