using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Heaps.Allocation;

namespace MallocShim.Core.Entry.Process;

/// <summary>
/// The thread of <c>MALLOCSHIM_BACKGROUND=on</c>, which holds the purger's reviews when the program makes no call.
/// </summary>
/// <remarks>
/// A process lives as long as any of its threads, and its main thread may end before the others. From then on this one
/// polls, and ends once every thread that has used the library has.
/// </remarks>
internal static unsafe class BackgroundThread
{
    // A sleep is made of slices, each of which delays the end of a process whose main thread has ended by little.
    private const long SliceNanoseconds = 100_000_000;
    private const int SlicesPerSecond = 10;

    private static ThreadData* s_mainThread;

    // 1 once the main thread has ended.
    private static int s_isOrphaned;
    private static SignalSet s_programsMask;

    private static ref Purger Purger => ref ProcessHeap.Allocator.Purger;

    /// <summary>Call it in the main thread with no lock held: at start-up, and in a forked child.</summary>
    public static void StartIfWanted()
    {
        if (!ProcessHeap.Options.HasBackgroundThread || !ProcessHeap.IsProcessMalloc)
            return;

        // The main thread needs a record, for us to hear of its end.
        using var errno = Errno.Preserve();
        s_mainThread = ThreadData.Current;
        s_isOrphaned = 0;
        _ = ThreadLife.NumberOf(s_mainThread);

        // A new thread inherits the mask, so no signal can ever reach it.
        Signals.BlockAll((SignalSet*)Unsafe.AsPointer(ref s_programsMask));
        int error = Glue.StartThread(&Run);
        Signals.Restore((SignalSet*)Unsafe.AsPointer(ref s_programsMask));
        Purger.Background.HasListener = error == 0;
        if (error == 0)
            return;
        Writer.OpenMessage(out Writer line);
        line.Put("MALLOCSHIM_BACKGROUND: the thread cannot start: "u8).PutError(error)
            .Put(error == Errno.NotImplemented ? "; preload libpthread.so.0 too"u8 : ""u8).EndLine();
    }

    public static void NoteExitOf(ThreadData* thread)
    {
        if (thread != s_mainThread)
            return;
        Volatile.Write(ref s_isOrphaned, 1);
        Kernel.WakeOne(ref s_isOrphaned);
        Purger.Background.Set();
    }

    private static void* Run(void* unused)
    {
        while (Volatile.Read(ref s_isOrphaned) == 0)
        {
            Purger.Background.Await();
            Kernel.SleepWhile(ref s_isOrphaned, 0, (SlicesPerSecond * SliceNanoseconds) - 1);
            Review();
        }
        for (; ThreadLife.Records.HasLivingThread(); Review())
            Clock.Sleep(SliceNanoseconds);

        // libc runs the exit handlers in the last thread to end, which may be this one.
        Signals.Restore((SignalSet*)Unsafe.AsPointer(ref s_programsMask));
        return unused;
    }

    /// <summary>
    /// It works in the same small pieces as a call does, so that it holds no lock and no fork up for longer.
    /// </summary>
    private static void Review()
    {
        for (bool isDue = true; isDue;)
        {
            using var pass = ForkBarrier.Enter(ThreadData.Current);
            isDue = pass.IsDirect && Purger.TryReview(null, Clock.Now, extraWork: 0);
        }
    }
}
