namespace MallocShim.Core.Os;

internal static unsafe class Clock
{
    private const int Monotonic = 1;

    /// <summary>Nanoseconds since a fixed moment in the past.</summary>
    public static long Now
    {
        get
        {
            Libc.TimeSpec time;
            _ = Libc.ClockGetTime(Monotonic, &time);
            return (time.Seconds * 1_000_000_000) + time.Nanoseconds;
        }
    }

    /// <summary>Sleeps for at least so many nanoseconds, which are less than a second.</summary>
    public static void Sleep(long nanoseconds)
    {
        var left = new Libc.TimeSpec(0, nanoseconds);
        while (Kernel.Nanosleep(&left) == -Errno.Interrupted)
        {
        }
    }
}
