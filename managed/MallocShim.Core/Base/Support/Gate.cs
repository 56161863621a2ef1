using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Support;

/// <summary>
/// A biased lock, for data that one thread, the owner, uses all the time and others seldom. The owner enters with plain
/// loads and stores. Another thread, a claimant, pays for both: it claims the gate, calls
/// <see cref="Kernel.FenceEveryThread"/>, and checks whether the owner is inside. After that fence, either the claimant
/// sees the owner inside or the owner sees the claim.
/// </summary>
/// <remarks>
/// Claimants exclude each other by a separate lock. An owner that finds the gate claimed waits on that lock.
/// </remarks>
internal unsafe struct Gate
{
    private int _ownerIsInside;
    private int _isClaimed;

    public bool OwnerIsInside => Volatile.Read(ref _ownerIsInside) != 0;

    public readonly bool IsClaimed => _isClaimed != 0;

    [MethodImpl(AggressiveInlining)]
    public bool TryEnter()
    {
        Volatile.Write(ref _ownerIsInside, 1);
        if (Volatile.Read(ref _isClaimed) != 0)
        {
            Exit();
            return false;
        }
        return true;
    }

    public void Exit() => Volatile.Write(ref _ownerIsInside, 0);

    /// <summary>Enters as the owner, until the result is disposed. Calls may nest.</summary>
    [MethodImpl(AggressiveInlining)]
    public Scope Enter(FutexLock* claimants)
    {
        if (_ownerIsInside != 0)
            return default;
        while (!TryEnter())
            AwaitClaimant(claimants);
        return new Scope((Gate*)Unsafe.AsPointer(ref this));
    }

    public void Claim() => Volatile.Write(ref _isClaimed, 1);

    /// <summary>If the gate is claimed, waits until the owner is outside.</summary>
    public void AwaitOwner()
    {
        while (IsClaimed && OwnerIsInside)
            Clock.Nap();
    }

    /// <summary>
    /// Withdraws a claim. It writes only if there is one: after a fork, a write makes the kernel copy the page.
    /// </summary>
    public void Unclaim()
    {
        if (IsClaimed)
            Volatile.Write(ref _isClaimed, 0);
    }

    /// <summary>A claim that outlasts the claimants' lock is one that a reset has left for the owner to lift.</summary>
    [MethodImpl(NoInlining)]
    private void AwaitClaimant(FutexLock* claimants)
    {
        using var held = claimants->Enter();
        Unclaim();
    }

    public readonly ref struct Scope(Gate* gate)
    {
        [MethodImpl(AggressiveInlining)]
        public void Dispose()
        {
            if (gate != null)
                gate->Exit();
        }
    }
}
