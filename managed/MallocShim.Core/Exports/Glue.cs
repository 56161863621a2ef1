using System.Runtime.InteropServices;

namespace MallocShim.Core.Exports;

/// <summary>What C# cannot say for itself. <c>native/glue.c</c> defines these.</summary>
internal static unsafe partial class Glue
{
    [LibraryImport("glue", EntryPoint = "glue_single_threaded_flag"), SuppressGCTransition]
    public static partial byte* SingleThreadedFlag();

    [LibraryImport("glue", EntryPoint = "glue_environment"), SuppressGCTransition]
    public static partial byte** Environment();
}
