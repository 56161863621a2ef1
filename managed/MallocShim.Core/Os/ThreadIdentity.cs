namespace MallocShim.Core.Os;

/// <summary>
/// Lets one thread find out that another has ended: the kernel then refuses to read that thread's CPU clock.
/// The default is a thread that nothing is known of.
/// </summary>
internal unsafe struct ThreadIdentity
{
    // The process's id above the clock's, in one word so that no reader sees half.
    private long _processAndClock;

    /// <summary>True is sure. In a child that was forked behind libc's back, the clock would be the parent's.</summary>
    public bool HasEnded =>
        Volatile.Read(ref _processAndClock) is not 0 and var known
        && Clock.TryRead((int)known) == -Errno.Invalid && (int)(known >> 32) == Kernel.ProcessId;

    /// <summary>Makes it the calling thread's. Call it with no lock held.</summary>
    public void SetToCaller()
    {
        int clock;
        bool isKnown = Libc.PthreadGetCpuClockId(Libc.PthreadSelf(), &clock) == 0 && Clock.TryRead(clock) == 0;
        Volatile.Write(ref _processAndClock, isKnown ? ((long)Kernel.ProcessId << 32) | (uint)clock : 0);
    }
}
