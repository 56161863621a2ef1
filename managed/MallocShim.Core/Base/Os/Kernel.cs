using System.Numerics;

namespace MallocShim.Core.Base.Os;

/// <summary>Futexes, process-wide memory barriers, and what the kernel knows of the process.</summary>
internal static unsafe class Kernel
{
    private const int FutexWaitPrivate = 128;
    private const int FutexWakePrivate = 129;
    private const int FutexCompareAndRequeuePrivate = 132;
    private const int MembarrierPrivate = 8;
    private const int MembarrierRegisterPrivate = 16;
    private const int GetName = 16;

    public static int ProcessId => (int)SystemCall.GetPid.Make();

    /// <summary>How many processors the calling thread may run on.</summary>
    public static int ProcessorCount
    {
        get
        {
            ProcessorSet set;
            nint length = SystemCall.SchedGetAffinity.Make(0, sizeof(ProcessorSet), (nint)(&set));
            int count = 0;
            for (nint word = 0; word < length / sizeof(ulong); word++)
                count += BitOperations.PopCount(((ulong*)&set)[word]);
            return length > 0 ? count : 8 * sizeof(ProcessorSet);
        }
    }

    /// <summary>
    /// Registers the process for <see cref="FenceEveryThread"/>. This is quick only while the process has one thread.
    /// </summary>
    public static void PrepareFences() => SystemCall.Membarrier.Make(MembarrierRegisterPrivate);

    /// <summary>Acts as a full memory barrier in every thread of the process.</summary>
    public static void FenceEveryThread()
    {
        if (SystemCall.Membarrier.Make(MembarrierPrivate) == 0)
            return;
        PrepareFences();
        if (SystemCall.Membarrier.Make(MembarrierPrivate) == 0)
            return;

        // There is no membarrier before Linux 4.14, or in some sandboxes. So wait instead: other processors' store
        // buffers drain in far less than a millisecond.
        Interlocked.MemoryBarrier();
        Clock.Sleep(1_000_000);
    }

    /// <summary>
    /// Stores the calling thread's name, a C string of at most 16 bytes. The main thread's is the program's name.
    /// </summary>
    public static void ReadThreadName(byte* name) => SystemCall.Prctl.Make(GetName, (nint)name);

    /// <summary>The process's limit on a resource; the largest value if it has none.</summary>
    public static nuint LimitOn(int resource)
    {
        ResourceLimit limit;
        return SystemCall.GetRlimit.Make(resource, (nint)(&limit)) == 0 ? limit.Current : nuint.MaxValue;
    }

    /// <summary>Sleeps while the word holds the value. May return early.</summary>
    public static void SleepWhile(ref int word, int value) =>
        SystemCall.Futex.Make((nint)Unsafe.AsPointer(ref word), FutexWaitPrivate, value);

    /// <summary>The same, with a timeout, which must be under a second.</summary>
    public static void SleepWhile(ref int word, int value, long nanoseconds)
    {
        var limit = new TimeSpec(0, nanoseconds);
        SystemCall.Futex.Make((nint)Unsafe.AsPointer(ref word), FutexWaitPrivate, value, (nint)(&limit));
    }

    public static void WakeOne(ref int word) =>
        SystemCall.Futex.Make((nint)Unsafe.AsPointer(ref word), FutexWakePrivate, 1);

    public static void WakeAll(ref int word) =>
        SystemCall.Futex.Make((nint)Unsafe.AsPointer(ref word), FutexWakePrivate, int.MaxValue);

    /// <summary>Whether a word is readable and not zero. The kernel reads it, so a bad address cannot fault.</summary>
    public static bool IsNonZero(int* word) => CompareWithZero(word) == -Errno.TryAgain;

    /// <summary>Whether a word is readable. A bad address cannot fault here either.</summary>
    public static bool IsReadable(int* word) => CompareWithZero(word) is 0 or -Errno.TryAgain;

    /// <summary>Copies memory that another thread may unmap at any moment. False unless all of it was read.</summary>
    public static bool TryCopy(void* from, void* to, nuint length)
    {
        Buffer source = new((nuint)from, length), target = new((nuint)to, length);
        return SystemCall.ProcessVmReadv.Make(SystemCall.GetTid.Make(), (nint)(&target), 1, (nint)(&source), 1)
            == (nint)length;
    }

    private static nint CompareWithZero(int* word) =>
        SystemCall.Futex.Make((nint)word, FutexCompareAndRequeuePrivate, 0, 0, (nint)word);

    private readonly record struct Buffer(nuint Start, nuint Length);

    private readonly record struct ResourceLimit(nuint Current, nuint Maximum);

    [InlineArray(16)]
    private struct ProcessorSet
    {
        private ulong _first;
    }
}
