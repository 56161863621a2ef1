namespace MallocShim.Core.Base.Os;

/// <summary>
/// Lets one thread find out that another has ended: the kernel then refuses to read that thread's CPU clock. The
/// default value is an unknown thread, which never counts as ended.
/// </summary>
internal unsafe struct ThreadIdentity
{
    // The process id in the high half, and the clock id in the low half. One word, so that no read is torn.
    private long _processAndClock;

    /// <summary>
    /// True only if the thread has certainly ended. The process id must match: a child that was forked without libc's
    /// handlers still has the clock ids of its parent's threads.
    /// </summary>
    public bool HasEnded =>
        Volatile.Read(ref _processAndClock) is not 0 and var known
        && Clock.TryRead((int)known) == -Errno.Invalid && (int)(known >> 32) == Kernel.ProcessId;

    /// <summary>Records the calling thread's identity. Call it with no lock held.</summary>
    public void SetToCaller()
    {
        int clock = Glue.ThreadClock();
        bool isKnown = Clock.TryRead(clock) == 0;
        Volatile.Write(ref _processAndClock, isKnown ? ((long)Kernel.ProcessId << 32) | (uint)clock : 0);
    }
}
