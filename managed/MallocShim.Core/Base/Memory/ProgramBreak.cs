using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Memory;

/// <summary>
/// The break of <c>sbrk</c>. Other code may move it between our calls, so it is read afresh each time. The raw system
/// call is never used, because libc caches the break.
/// </summary>
internal static unsafe class ProgramBreak
{
    /// <summary>Where the next bytes will start; null if there is no break.</summary>
    public static byte* Frontier => CLibrary.MoveBreak(0);

    /// <summary>
    /// Moves the break. If another thread moved it meanwhile, this fails, and the bytes that it took stay unused.
    /// </summary>
    public static bool Move(byte* frontier, byte* end)
    {
        if (CLibrary.MoveBreak((nint)(end - frontier)) != frontier)
            return false;
        byte* firstNewPage = Bytes.RoundUp(frontier, Pages.Size);
        if (Pages.StaySmall && end > firstNewPage)
            Pages.AvoidHuge(firstNewPage, Bytes.Between(firstNewPage, end));
        return true;
    }
}
