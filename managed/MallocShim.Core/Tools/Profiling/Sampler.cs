using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>
/// One thread's sampling state, which only that thread touches. Sampling is stratified: the thread's requested bytes,
/// laid end to end, are cut into strata of <c>rate</c> bytes, and one byte of each is drawn at random. So every byte
/// has the same chance whatever the program's pattern, and estimates vary less than under Poisson sampling.
/// </summary>
internal unsafe struct Sampler
{
    private static ulong s_seeds;

    /// <summary>How many bytes come before the next drawn one. Zero before the first request.</summary>
    public nuint Left;

    /// <summary>
    /// For the guard, which samples calls and not bytes: the calls up to and including the next sampled one. Zero if
    /// that is not yet chosen.
    /// </summary>
    public nuint CallsLeft;

    // The random state of the current stratum. Zero before the first request.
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
