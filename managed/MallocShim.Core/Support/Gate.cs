using MallocShim.Core.Os;

namespace MallocShim.Core.Support;

/// <summary>
/// A lock for data that one thread uses all the time and others seldom. The owner passes with plain loads and stores.
/// A claimant pays for both: it claims the gate, calls <see cref="Kernel.FenceEveryThread"/>, and looks whether the
/// owner is inside. After that fence, either the claimant sees the owner inside or the owner sees the claim.
/// </summary>
/// <remarks>Claimants exclude each other by a lock, on which an owner that is turned away waits.</remarks>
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

    /// <summary>Keeps the owner inside until the result is disposed. It may be inside already.</summary>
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

    /// <summary>It writes only if it must: after a fork, each page that is written is copied.</summary>
    public void Unclaim()
    {
        if (IsClaimed)
            Volatile.Write(ref _isClaimed, 0);
    }

    [MethodImpl(NoInlining)]
    private static void AwaitClaimant(FutexLock* claimants) => claimants->Enter().Dispose();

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
