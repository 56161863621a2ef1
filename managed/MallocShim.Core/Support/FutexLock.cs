using System.Diagnostics.CodeAnalysis;
using System.Runtime.Intrinsics.Arm;
using System.Runtime.Intrinsics.X86;
using MallocShim.Core.Os;

namespace MallocShim.Core.Support;

/// <summary>
/// A lock that costs nothing while the process has one thread, and whose waiters sleep. Zero is open.
/// </summary>
internal struct FutexLock
{
    private const int Open = 0;
    private const int Held = 1;
    private const int HeldWithSleepers = 2;

    // Most holders leave within a microsecond, which is less than a sleep and a wake-up cost.
    private const int TriesBeforeSleep = 64;

    private int _state;
    private bool _isHeldForFork;

    /// <summary>Holds the lock until the result is disposed.</summary>
    [UnscopedRef, MethodImpl(AggressiveInlining)]
    public Scope Enter() => new(ref this, !Threads.IsSingle && (TryAcquire() || WaitUnlessHeldByCaller()));

    /// <summary>Takes a lock that <c>fork</c> does not, for a holder that outlives one scope.</summary>
    public void Acquire()
    {
        if (!TryAcquire())
            Wait();
    }

    /// <summary>Until it is released, only the forking thread can enter: its handlers may allocate.</summary>
    public void HoldForFork()
    {
        Acquire();
        _isHeldForFork = true;
    }

    public void ReleaseAfterFork()
    {
        _isHeldForFork = false;
        Release();
    }

    [MethodImpl(AggressiveInlining)]
    public void Release()
    {
        if (Interlocked.Exchange(ref _state, Open) == HeldWithSleepers)
            Kernel.WakeOne(ref _state);
    }

    public bool TryAcquire() => Interlocked.CompareExchange(ref _state, Held, Open) == Open;

    [MethodImpl(NoInlining)]
    private bool WaitUnlessHeldByCaller()
    {
        if (_isHeldForFork && Threads.CallerIsForking)
            return false;
        Wait();
        return true;
    }

    [MethodImpl(NoInlining)]
    private void Wait()
    {
        for (int tries = 0; tries < TriesBeforeSleep; tries++)
        {
            Pause();
            if (Volatile.Read(ref _state) == Open && TryAcquire())
                return;
        }

        while (Interlocked.Exchange(ref _state, HeldWithSleepers) != Open)
            Kernel.SleepWhile(ref _state, HeldWithSleepers);
    }

    private static void Pause()
    {
        if (X86Base.IsSupported)
            X86Base.Pause();
        else if (ArmBase.IsSupported)
            ArmBase.Yield();
    }

    public readonly ref struct Scope(ref FutexLock owner, bool taken)
    {
        private readonly ref FutexLock _owner = ref owner;

        [MethodImpl(AggressiveInlining)]
        public void Dispose()
        {
            if (taken)
                _owner.Release();
        }
    }
}
