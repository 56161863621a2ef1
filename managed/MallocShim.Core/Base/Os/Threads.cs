namespace MallocShim.Core.Base.Os;

/// <summary>What the allocator knows of the process's threads.</summary>
internal static unsafe class Threads
{
    private static byte s_zero;

    // The thread data of the thread that holds every lock for a fork, or null. Only that thread writes it.
    private static void* s_forking;

    /// <summary>A byte that is not zero while <see cref="IsSingle"/> holds.</summary>
    public static byte* SingleFlag { get; private set; }

    /// <summary>
    /// A byte that is always zero. A fast path that tests <see cref="SingleFlag"/> through a pointer is closed by
    /// pointing it here, which needs no further test.
    /// </summary>
    public static byte* Never => (byte*)Unsafe.AsPointer(ref s_zero);

    /// <summary>
    /// Whether libc's flag says that the process has only ever had one thread. If so, only the caller can change that,
    /// so the answer holds until the caller leaves the allocator. Where libc has no flag it is always false, so use it
    /// only to save work.
    /// </summary>
    public static bool IsSingle => *SingleFlag != 0;

    /// <summary>
    /// As <see cref="IsSingle"/>, but with an answer on every C library, which may cost a system call.
    /// </summary>
    public static bool IsAlone => SingleFlag == Never ? CLibrary.CallerIsOnlyThread : IsSingle;

    /// <summary>Whether the caller holds every lock of the allocator, because it is inside <c>fork</c>.</summary>
    public static bool CallerIsForking => s_forking == Glue.ThreadData();

    /// <summary>Whether this process has been the parent or the child of a <c>fork</c>.</summary>
    public static bool HasForked { get; set; }

    /// <summary>Takes the address of libc's flag, or null. Call it before any lock is used.</summary>
    public static void Watch(byte* singleThreaded) => SingleFlag = singleThreaded != null ? singleThreaded : Never;

    public static void BeginFork() => s_forking = Glue.ThreadData();

    public static void EndFork() => s_forking = null;
}
