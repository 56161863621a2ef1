using System.Numerics;

namespace MallocShim.Cli.Profiles;

/// <summary>
/// When a stack got its live bytes. The births are the sum of their times in milliseconds, byte by byte. The levels
/// are the live bytes after each step of the run, so those of a profile's stacks can be added up.
/// </summary>
internal sealed record Timing(double Births, long[] Levels)
{
    public const int MostLevels = 7;

    /// <summary>The smallest power of two at which so long a time has no more steps than there are levels.</summary>
    public static long StepFor(long milliseconds) =>
        (long)BitOperations.RoundUpToPowerOf2((ulong)(milliseconds / (MostLevels + 1)) + 1);
}
