using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Profiling;

/// <summary>
/// Chooses a thread's samples. Its requests are laid end to end and cut into strata of so many bytes as the rate, and
/// one byte of each stratum is drawn at random. So every byte has the same chance whatever the program's rhythm, and
/// the figures vary less than with independent draws.
/// </summary>
internal unsafe struct Sampler
{
    private static ulong s_seeds;

    /// <summary>The bytes before the next that was drawn. Zero also before the first request.</summary>
    public nuint Left;

    /// <summary>
    /// The guard draws by calls: this many remain up to the next, itself included. Zero if that is not chosen yet.
    /// </summary>
    public nuint CallsLeft;

    // Zero before the first request.
    private ulong _random;

    public StackBounds Stack;

    /// <summary>Counts a request that is smaller than the rate.</summary>
    /// <returns>How many of its bytes were drawn.</returns>
    [MethodImpl(AggressiveInlining)]
    public nuint Count(nuint size, nuint rate)
    {
        nuint drawn = size > Left ? DrawUpTo(size, rate) : 0;
        Left -= size;
        return drawn;
    }

    [MethodImpl(NoInlining)]
    private nuint DrawUpTo(nuint size, nuint rate)
    {
        if (_random == 0)
        {
            _random =
                Hash.Mix((ulong)Unsafe.AsPointer(ref this) + (ulong)Clock.Now, Interlocked.Increment(ref s_seeds));
            Left = PlaceInStratum(rate);
        }

        nuint drawn = 0;
        for (; Left < size; drawn++)
        {
            Left += rate - PlaceInStratum(rate);
            _random = Hash.Mix(_random, 1);
            Left += PlaceInStratum(rate);
        }

        return drawn;
    }

    private readonly nuint PlaceInStratum(nuint rate) => (nuint)(Hash.Mix(_random, 0) % rate);
}
