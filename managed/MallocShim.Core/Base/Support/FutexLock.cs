using System.Diagnostics;
using System.Runtime.Intrinsics.Arm;
using System.Runtime.Intrinsics.X86;
using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Support;

/// <summary>
/// A mutex whose waiters spin briefly and then sleep on a futex. <see cref="Enter"/> skips it while the process has one
/// thread. A zeroed lock is unlocked.
/// </summary>
internal unsafe struct FutexLock
{
    private const int Open = 0;
    private const int Held = 1;
    private const int HeldWithSleepers = 2;

    // Most holders leave within a few microseconds, which is less than a sleep and a wake-up cost.
    private const int TriesBeforeSleep = 512;

    private int _state;
    private bool _isHeldForFork;

    // The holder's CallerTag, for assertions. Only a checked build sets it.
    private ushort _holder;

    /// <summary>A nonzero hash of the calling thread. A rare collision can only make an assertion miss a bug.</summary>
    private static ushort CallerTag => (ushort)(Hash.Mix(0, (ulong)Glue.ThreadData()) | 1);

    private FutexLock* Self => (FutexLock*)Unsafe.AsPointer(ref this);

    /// <summary>Holds the lock until the result is disposed.</summary>
    [MethodImpl(AggressiveInlining)]
    public Scope Enter() => new(Threads.IsSingle ? null : TryAcquire() ? Self : WaitUnlessHeldByCaller());

    /// <summary>As <see cref="Enter"/>, but false if that would mean waiting.</summary>
    [MethodImpl(AggressiveInlining)]
    public bool TryEnter(out Scope scope)
    {
        bool isNeeded = !Threads.IsSingle;
        scope = new Scope(isNeeded ? Self : null);
        return !isNeeded || TryAcquire();
    }

    /// <summary>Takes the lock for longer than one scope, until <see cref="LetGo"/>.</summary>
    /// <param name="forFork">
    /// Whether the caller is forking. If so, its own <see cref="Enter"/> still succeeds, because other fork handlers
    /// may allocate.
    /// </param>
    public void Hold(bool forFork)
    {
        if (!TryAcquire())
            Wait();
        _isHeldForFork = forFork;
    }

    public void LetGo()
    {
        _isHeldForFork = false;
        Release();
    }

    [MethodImpl(AggressiveInlining)]
    public void Release()
    {
        Invariant.Holds(_holder == CallerTag, "a lock is released by its holder"u8);
        NoteHolder(0);
        if (Interlocked.Exchange(ref _state, Open) == HeldWithSleepers)
            Kernel.WakeOne(ref _state);
    }

    [MethodImpl(AggressiveInlining)]
    public bool TryAcquire()
    {
        if (Interlocked.CompareExchange(ref _state, Held, Open) != Open)
            return false;
        NoteHolder(CallerTag);
        return true;
    }

    [Conditional(Invariant.Checked)]
    public readonly void AssertHeld(Text claim) => Invariant.Holds(Threads.IsSingle || _holder == CallerTag, claim);

    [Conditional(Invariant.Checked)]
    private void NoteHolder(ushort tag) => _holder = tag;

    [MethodImpl(NoInlining)]
    private FutexLock* WaitUnlessHeldByCaller()
    {
        if (_isHeldForFork && Threads.CallerIsForking)
            return null;
        Wait();
        return Self;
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
        NoteHolder(CallerTag);
    }

    private static void Pause()
    {
        if (X86Base.IsSupported)
            X86Base.Pause();
        else if (ArmBase.IsSupported)
            ArmBase.Yield();
    }

    public readonly ref struct Scope(FutexLock* taken)
    {
        /// <summary>
        /// False if locking was skipped: the process has one thread, or the caller holds the lock for a fork.
        /// </summary>
        public bool IsTaken => taken != null;

        [MethodImpl(AggressiveInlining)]
        public void Dispose()
        {
            if (taken != null)
                taken->Release();
        }
    }
}
