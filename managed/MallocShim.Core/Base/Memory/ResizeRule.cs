using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Memory;

/// <summary>
/// The rule by which <c>realloc</c> leaves a block as it is, and the room that it adds when one grows.
/// </summary>
internal static class ResizeRule
{
    // Half of the largest size class. So up to there the rule is just "at least half full".
    private const nuint MostSpare = 64 * Bytes.KiB;

    // Sizes are multiples of this, so a smaller block might save no more.
    private const nuint Step = 16;

    /// <summary>Whether the request fits, and leaves less than half of the block and less than 64 KiB unused.</summary>
    [MethodImpl(AggressiveInlining)]
    public static bool Keeps(nuint size, nuint request) =>
        request <= size && size - request < MostSpare && request + Step > size / 2;

    /// <summary>
    /// The size for a block that must move. One that grows a little gets more, so that this happens
    /// seldom: as much as leaves <see cref="Keeps"/> true after any rounding.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static nuint WithRoomToGrow(nuint request, nuint oldSize) =>
        request > oldSize ? Math.Max(request, oldSize + Math.Min(oldSize / 2, MostSpare / 2)) : request;
}
