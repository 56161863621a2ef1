using System.Runtime.Intrinsics.X86;

namespace MallocShim.Core.Base.Os;

/// <summary>A coarse clock that is cheap to read. It bypasses libc, whose functions another preload may wrap.</summary>
internal static unsafe class Clock
{
    private const int RealTime = 0;
    private const int ThreadTime = 3;
    private const int MonotonicCoarse = 6;

    private static delegate* unmanaged[SuppressGCTransition]<int, TimeSpec*, int> s_readInVdso;

    /// <summary>Milliseconds since a fixed moment in the past. It moves in steps of up to ten.</summary>
    public static long Now
    {
        [MethodImpl(AggressiveInlining)]
        get
        {
            TimeSpec time = default;
            if (s_readInVdso != null)
                s_readInVdso(MonotonicCoarse, &time);
            else
                SystemCall.ClockGetTime.Make(MonotonicCoarse, (nint)(&time));
            return time.Milliseconds;
        }
    }

    /// <summary>Milliseconds since 1970, by the wall clock.</summary>
    public static long UnixNow
    {
        get
        {
            TimeSpec time = default;
            SystemCall.ClockGetTime.Make(RealTime, (nint)(&time));
            return time.Milliseconds;
        }
    }

    /// <summary>The processor time that the calling thread has used, in nanoseconds. It costs a system call.</summary>
    public static long ThreadNanoseconds
    {
        get
        {
            TimeSpec time = default;
            SystemCall.ClockGetTime.Make(ThreadTime, (nint)(&time));
            return (time.Seconds * 1_000_000_000) + time.Nanoseconds;
        }
    }

    /// <summary>Looks up the vDSO's clock, which needs no system call. Call it with no lock held.</summary>
    public static void Prepare() =>
        s_readInVdso = (delegate* unmanaged[SuppressGCTransition]<int, TimeSpec*, int>)
            Vdso.Find(X86Base.IsSupported ? "__vdso_clock_gettime"u8 : "__kernel_clock_gettime"u8);

    /// <summary>Tests whether the kernel can read the clock that has this id.</summary>
    /// <returns>Zero, or the error negated.</returns>
    public static nint TryRead(int clock)
    {
        TimeSpec time;
        return SystemCall.ClockGetTime.Make(clock, (nint)(&time));
    }

    /// <summary>Sleeps for 20 µs, between two polls of another thread that will soon be done.</summary>
    public static void Nap() => Sleep(20_000);

    /// <summary>Sleeps for at least this long. The time must be under a second.</summary>
    public static void Sleep(long nanoseconds)
    {
        var left = new TimeSpec(0, nanoseconds);
        while (SystemCall.Nanosleep.Make((nint)(&left), (nint)(&left)) == -Errno.Interrupted)
        {
        }
    }
}

internal readonly record struct TimeSpec(long Seconds, long Nanoseconds)
{
    public long Milliseconds => (Seconds * 1000) + ((uint)Nanoseconds / 1_000_000);
}
