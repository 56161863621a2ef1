namespace MallocShim.Core.Base.Os;

/// <summary>
/// Does the work of <c>sbrk</c> where libc's cannot, by mapping and unmapping pages some way above the real break.
/// Like that one it reserves no addresses, so it takes nothing from a limit that the program sets later.
/// </summary>
/// <remarks>The caller holds the lock of the process's heap, which is the only one to use the break.</remarks>
internal static unsafe class PrivateBreak
{
    // Room for libc's own use of the real break, which it gives up for mappings if it gets this far.
    private const nuint Gap = 1 << 30;

    private static byte* s_frontier;

    /// <returns>The old break; or null, if the pages cannot be had or something else is in them.</returns>
    public static byte* MoveBy(nint increment)
    {
        if (s_frontier == null)
            s_frontier = (byte*)Pages.RoundUp((nuint)Libc.Sbrk(0) + Gap);

        byte* before = s_frontier;
        nuint oldEnd = Pages.RoundUp((nuint)before), newEnd = Pages.RoundUp((nuint)(before + increment));
        if (increment > 0 && newEnd != oldEnd && !Pages.TryMapAt((byte*)oldEnd, newEnd - oldEnd, populates: false))
            return null;
        if (increment < 0 && newEnd != oldEnd)
            Pages.Unmap((byte*)newEnd, oldEnd - newEnd);
        s_frontier += increment;
        return before;
    }
}
