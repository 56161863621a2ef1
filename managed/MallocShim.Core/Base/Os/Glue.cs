using System.Runtime;
using System.Runtime.InteropServices;

namespace MallocShim.Core.Base.Os;

/// <summary>What cannot be written in C#. The files <c>native/glue*.c</c> define these.</summary>
internal static unsafe partial class Glue
{
    [LibraryImport("glue", EntryPoint = "glue_single_threaded_flag"), SuppressGCTransition]
    public static partial byte* SingleThreadedFlag();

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
