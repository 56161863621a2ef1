using MallocShim.Core.Os;

namespace MallocShim.Core.Memory;

/// <summary>
/// The real <c>sbrk</c>. Others move the break between our calls, so the frontier is read afresh each time.
/// The raw system call is never used, because libc caches the break.
/// </summary>
internal unsafe struct ProgramBreak : IMemorySource
{
    private byte* _seen;

    public byte* Frontier => _seen = Move(0);

    // If a thread of the program raced us for the break, the bytes are not where we planned: leave them alone.
    public readonly bool AdvanceTo(byte* end) => Move((nint)(end - _seen)) == _seen;

    public readonly bool RetreatTo(byte* end) => AdvanceTo(end);

    private static byte* Move(nint increment)
    {
        using var errno = Errno.Preserve();
        byte* before = Libc.Sbrk(increment);
        return (nint)before == -1 ? null : before;
    }
}
