using MallocShim.Core.Os;

namespace MallocShim.Core.Support;

/// <summary>
/// A lock for data that one thread uses all the time and others seldom. The owner passes with plain loads and stores.
/// A visitor pays for both: it claims the gate, calls <see cref="Kernel.FenceEveryThread"/>, and waits until the owner
/// is outside. After that fence, either the visitor sees the owner inside or the owner sees the claim.
/// </summary>
/// <remarks>Visitors exclude each other by some other lock, on which an owner that is turned away can wait.</remarks>
internal struct Gate
{
    private int _ownerIsInside;
    private int _claims;

    public bool OwnerIsInside => Volatile.Read(ref _ownerIsInside) != 0;

    [MethodImpl(AggressiveInlining)]
    public bool TryEnter()
    {
        Volatile.Write(ref _ownerIsInside, 1);
        if (Volatile.Read(ref _claims) == 0)
            return true;
        Exit();
        return false;
    }

    public void Exit() => Volatile.Write(ref _ownerIsInside, 0);

    public void Claim() => Volatile.Write(ref _claims, _claims + 1);

    public void AwaitOwner()
    {
        while (OwnerIsInside)
            Clock.Sleep(20_000);
    }

    public void Unclaim() => Volatile.Write(ref _claims, _claims - 1);
}
