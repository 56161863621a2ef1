using System.Runtime.InteropServices;

namespace MallocShim.Core.Base.Os;

/// <summary>
/// What the core imports that every C library has. Another preload may wrap any of it and allocate inside, so under a
/// lock we call only <c>sbrk</c> and the functions that merely move bytes or find <c>errno</c> or the thread.
/// <c>SuppressGCTransition</c> makes each a plain call, with no runtime behind it.
/// </summary>
internal static unsafe partial class Libc
{
    [LibraryImport("libc", EntryPoint = "sbrk"), SuppressGCTransition]
    public static partial byte* Sbrk(nint increment);

    [LibraryImport("libc", EntryPoint = "getpagesize"), SuppressGCTransition]
    public static partial int GetPageSize();

    [LibraryImport("libc", EntryPoint = "getauxval"), SuppressGCTransition]
    public static partial nuint GetAuxiliaryValue(nuint type);

    [LibraryImport("libc", EntryPoint = "memset"), SuppressGCTransition]
    public static partial void* Memset(void* destination, int value, nuint length);

    [LibraryImport("libc", EntryPoint = "memmove"), SuppressGCTransition]
    public static partial void* Memmove(void* destination, void* source, nuint length);

    [LibraryImport("libc", EntryPoint = "__errno_location"), SuppressGCTransition]
    public static partial int* ErrnoLocation();

    [LibraryImport("libc", EntryPoint = "abort"), SuppressGCTransition]
    public static partial void Abort();

    /// <summary>Runs the program's exit handlers: call it with no lock held.</summary>
    [LibraryImport("libc", EntryPoint = "exit"), SuppressGCTransition]
    public static partial void Exit(int status);

    [LibraryImport("libc", EntryPoint = "sigaction"), SuppressGCTransition]
    public static partial int Sigaction(int signal, void* action, void* old);

    [LibraryImport("libc", EntryPoint = "fwrite"), SuppressGCTransition]
    public static partial nuint Fwrite(void* items, nuint size, nuint count, void* stream);

    [LibraryImport("libc", EntryPoint = "sigfillset"), SuppressGCTransition]
    public static partial int Sigfillset(SignalSet* set);

    /// <summary>On Linux it concerns only the calling thread, as <c>pthread_sigmask</c> does.</summary>
    [LibraryImport("libc", EntryPoint = "sigprocmask"), SuppressGCTransition]
    public static partial int Sigprocmask(int how, SignalSet* set, SignalSet* old);

    [LibraryImport("libc", EntryPoint = "pthread_self"), SuppressGCTransition]
    public static partial nuint PthreadSelf();

    [LibraryImport("libc", EntryPoint = "pthread_setcancelstate"), SuppressGCTransition]
    public static partial int PthreadSetCancelState(int state, int* old);

    /// <summary>Calls a function for each loaded object, in load order, until the function returns nonzero.</summary>
    [LibraryImport("libc", EntryPoint = "dl_iterate_phdr"), SuppressGCTransition]
    public static partial int VisitLoadedObjects(delegate*<ImageInfo*, nuint, void*, int> visit, void* state);
}
