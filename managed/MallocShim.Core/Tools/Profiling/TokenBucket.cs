namespace MallocShim.Core.Tools.Profiling;

/// <summary>
/// A token bucket, which limits the rate of some work. It starts full, and a cost may overdraw it. The caller passes
/// the burst and the refill rate, the same each time.
/// </summary>
internal struct TokenBucket
{
    // The time at which the bucket will be full again, multiplied by the refill rate.
    private long _fullAt;

    public readonly bool HasTokens(long burst, long now, long perMillisecond) =>
        _fullAt - (now * perMillisecond) < burst;

    public void Spend(long cost, long now, long perMillisecond) =>
        _fullAt = Math.Max(_fullAt, now * perMillisecond) + cost;
}
