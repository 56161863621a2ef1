using System.Diagnostics.CodeAnalysis;
using System.Runtime.Intrinsics.Arm;
using System.Runtime.Intrinsics.X86;

namespace MallocShim.Core.Os;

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

    /// <summary>Holds the lock until the result is disposed.</summary>
    [UnscopedRef, MethodImpl(AggressiveInlining)]
    public Scope Enter() => new(ref this, !Threads.IsSingle && (TryAcquire() || Wait()));

    /// <summary>Takes the lock however many threads there are, for a holder that outlives one scope.</summary>
    public void Acquire()
    {
        if (!TryAcquire())
            _ = Wait();
    }

    [MethodImpl(AggressiveInlining)]
    public void Release()
    {
        if (Interlocked.Exchange(ref _state, Open) == HeldWithSleepers)
            Kernel.WakeOne(ref _state);
    }

    public bool TryAcquire() => Interlocked.CompareExchange(ref _state, Held, Open) == Open;

    /// <returns>False if the caller holds the lock already: other libraries' fork handlers may allocate.</returns>
    [MethodImpl(NoInlining)]
    private bool Wait()
    {
        if (Threads.CallerIsForking)
            return false;

        for (int tries = 0; tries < TriesBeforeSleep; tries++)
        {
            Pause();
            if (Volatile.Read(ref _state) == Open && TryAcquire())
                return true;
        }

        while (Interlocked.Exchange(ref _state, HeldWithSleepers) != Open)
            Kernel.SleepWhile(ref _state, HeldWithSleepers);
        return true;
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
