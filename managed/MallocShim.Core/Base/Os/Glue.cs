using System.Runtime;
using System.Runtime.InteropServices;

namespace MallocShim.Core.Base.Os;

/// <summary>What cannot be written in C#. The files <c>native/glue*.c</c> define these.</summary>
internal static unsafe partial class Glue
{
    [LibraryImport("glue", EntryPoint = "glue_is_glibc"), SuppressGCTransition]
    public static partial int IsGlibc();

    /// <summary>The address of glibc's <c>__libc_single_threaded</c>; null before 2.32, and on musl.</summary>
    [LibraryImport("glue", EntryPoint = "glue_single_threaded_flag"), SuppressGCTransition]
    public static partial byte* SingleThreadedFlag();

    [LibraryImport("glue", EntryPoint = "glue_lock_streams"), SuppressGCTransition]
    public static partial void LockStreams();

    [LibraryImport("glue", EntryPoint = "glue_unlock_streams"), SuppressGCTransition]
    public static partial void UnlockStreams(int isChild);

    /// <summary><c>pthread_key_create</c>. It fails in a process that started without libpthread.</summary>
    [LibraryImport("glue", EntryPoint = "glue_create_key"), SuppressGCTransition]
    public static partial int CreateKey(uint* key, delegate*<void*, void> destructor);

    [LibraryImport("glue", EntryPoint = "glue_set_key"), SuppressGCTransition]
    public static partial void SetKey(uint key, void* value);

    /// <summary>Starts a detached thread. It fails as <see cref="CreateKey"/> does.</summary>
    /// <returns>Zero or an error.</returns>
    [LibraryImport("glue", EntryPoint = "glue_start_thread"), SuppressGCTransition]
    public static partial int StartThread(delegate*<void*, void*> run);

    /// <summary>The id of the calling thread's CPU clock.</summary>
    [LibraryImport("glue", EntryPoint = "glue_thread_clock"), SuppressGCTransition]
    public static partial int ThreadClock();

    [LibraryImport("glue", EntryPoint = "glue_environment"), SuppressGCTransition]
    public static partial byte** Environment();

    [LibraryImport("glue", EntryPoint = "glue_thread_data"), SuppressGCTransition]
    public static partial void* ThreadData();

    [LibraryImport("glue", EntryPoint = "glue_system_call"), SuppressGCTransition]
    public static partial nint SystemCall(
        nint number, nint first, nint second, nint third, nint fourth, nint fifth, nint sixth);

    [LibraryImport("glue", EntryPoint = "glue_read_registers"), SuppressGCTransition]
    public static partial void ReadRegisters(void* registers);

    /// <summary>Whether an address is in this library's code: 1 or 0.</summary>
    [LibraryImport("glue", EntryPoint = "glue_is_own_code"), SuppressGCTransition]
    public static partial int IsOwnCode(void* address);

    [LibraryImport("glue", EntryPoint = "glue_ask_valgrind"), SuppressGCTransition]
    public static partial nuint AskValgrind(nuint request, nuint first, nuint second, nuint third, nuint fourth);

    [LibraryImport("glue", EntryPoint = "glue_find_sanitizer"), SuppressGCTransition]
    public static partial void FindSanitizer(void* functions);

    /// <summary>
    /// The slow path of C++'s <c>new</c>. An exception from it must not unwind through a C# frame, so it is a
    /// <c>RuntimeImport</c>, which allows a tail call.
    /// </summary>
    [RuntimeImport("*", "glue_new_slowly"), MethodImpl(InternalCall)]
    public static extern void* NewSlowly(nuint size);

    /// <summary>Calls a signal handler, unless it is 0. It too is a <c>RuntimeImport</c>, for a tail call.</summary>
    [RuntimeImport("*", "glue_jump_to_handler"), MethodImpl(InternalCall)]
    public static extern void JumpToHandler(int signal, void* info, void* context, nuint handler);

    /// <summary>The current value of libc's <c>stderr</c>.</summary>
    [LibraryImport("glue", EntryPoint = "glue_standard_error"), SuppressGCTransition]
    public static partial void* StandardError();

    /// <summary>Whether libc's own calls to <c>malloc</c> come to this library: 1 or 0.</summary>
    [LibraryImport("glue", EntryPoint = "glue_is_process_malloc"), SuppressGCTransition]
    public static partial int IsProcessMalloc();
}
