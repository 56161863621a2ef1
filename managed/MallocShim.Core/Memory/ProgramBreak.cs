using MallocShim.Core.Os;

namespace MallocShim.Core.Memory;

/// <summary>
/// The real <c>sbrk</c>. Others move the break between our calls, so the frontier is read afresh each time.
/// The raw system call is never used, because libc caches the break.
/// </summary>
internal static unsafe class ProgramBreak
{
    /// <summary>Where the next bytes will start; null if there is no break.</summary>
    public static byte* Frontier => MoveBy(0);

    /// <summary>If a thread of the program raced us for the break, this fails, and leaves the bytes alone.</summary>
    public static bool Move(byte* frontier, byte* end) => MoveBy((nint)(end - frontier)) == frontier;

    private static byte* MoveBy(nint increment)
    {
        using var errno = Errno.Preserve();
        byte* before = Libc.Sbrk(increment);
        return (nint)before == -1 ? null : before;
    }
}
