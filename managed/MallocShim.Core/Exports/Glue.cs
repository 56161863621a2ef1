using System.Runtime.InteropServices;

namespace MallocShim.Core.Exports;

/// <summary>What C# cannot say for itself. <c>native/glue.c</c> defines these.</summary>
internal static unsafe partial class Glue
{
    [LibraryImport("glue", EntryPoint = "glue_single_threaded_flag"), SuppressGCTransition]
    public static partial byte* SingleThreadedFlag();

    [LibraryImport("glue", EntryPoint = "glue_environment"), SuppressGCTransition]
    public static partial byte** Environment();

    [LibraryImport("glue", EntryPoint = "glue_thread_state"), SuppressGCTransition]
    public static partial ThreadState* ThreadState();

    /// <summary>Whether libc's own calls to <c>malloc</c> come to this library: 1 or 0.</summary>
    [LibraryImport("glue", EntryPoint = "glue_is_process_malloc"), SuppressGCTransition]
    public static partial int IsProcessMalloc();
}
