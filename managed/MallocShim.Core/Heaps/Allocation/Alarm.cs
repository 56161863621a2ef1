using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Heaps.Allocation;

/// <summary>
/// Tells the background thread, if there is one, when to hold reviews: each second for a while after the program's last
/// call, provided that anything is free. Otherwise that thread sleeps.
/// </summary>
internal struct Alarm
{
    // Four of the purger's periods, which is one more than any free memory needs to get back to the system.
    private const int Seconds = 9;

    public bool HasListener;

    /// <summary>Whether the last review left enough free memory for later ones to matter. It is a hint.</summary>
    public bool IsWanted;

    private int _secondsLeft;

    public void SetIfWanted()
    {
        if (HasListener && IsWanted && _secondsLeft != Seconds)
            Set();
    }

    public void Set()
    {
        if (Interlocked.Exchange(ref _secondsLeft, Seconds) == 0)
            Kernel.WakeOne(ref _secondsLeft);
    }

    /// <summary>For the listener: sleeps until the alarm is set, and counts one second off it.</summary>
    public void Await()
    {
        while (Volatile.Read(ref _secondsLeft) == 0)
            Kernel.SleepWhile(ref _secondsLeft, 0);
        Interlocked.Decrement(ref _secondsLeft);
    }
}
