namespace MallocShim.Core.Base.Os;

/// <summary>What the allocator knows of the process's threads.</summary>
internal static unsafe class Threads
{
    private static byte* s_singleThreaded;

    // The thread data of the thread that holds every lock for a fork, or null. Only that thread writes it.
    private static void* s_forking;

    /// <summary>
    /// Whether the process has only ever had one thread. If so, only the caller can change that, so the answer
    /// holds until the caller leaves the allocator.
    /// </summary>
    public static bool IsSingle => *s_singleThreaded != 0;

    /// <summary>Whether the caller holds every lock of the allocator, because it is inside <c>fork</c>.</summary>
    public static bool CallerIsForking => s_forking == Glue.ThreadData();

    /// <summary>Takes the address of libc's <c>__libc_single_threaded</c>. Call it before any lock is used.</summary>
    public static void Watch(byte* singleThreaded) => s_singleThreaded = singleThreaded;

    public static void BeginFork() => s_forking = Glue.ThreadData();

    public static void EndFork() => s_forking = null;
}
