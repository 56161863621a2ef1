namespace MallocShim.Core.Os;

internal static unsafe class Clock
{
    private const int Monotonic = 1;

    /// <summary>Nanoseconds since a fixed moment in the past.</summary>
    public static long Now
    {
        get
        {
            TimeSpec time = default;
            SystemCall.ClockGetTime.Make(Monotonic, (nint)(&time));
            return (time.Seconds * 1_000_000_000) + time.Nanoseconds;
        }
    }

    /// <summary>Sleeps for at least so many nanoseconds, which are less than a second.</summary>
    public static void Sleep(long nanoseconds)
    {
        var left = new TimeSpec(0, nanoseconds);
        while (SystemCall.Nanosleep.Make((nint)(&left), (nint)(&left)) == -Errno.Interrupted)
        {
        }
    }

    private readonly record struct TimeSpec(long Seconds, long Nanoseconds);
}
