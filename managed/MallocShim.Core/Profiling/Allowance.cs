namespace MallocShim.Core.Profiling;

/// <summary>A leaky bucket: work adds to a debt, and time pays it off at so much a millisecond.</summary>
internal struct Allowance
{
    // The debt, plus all that had been paid by the time of the last spending.
    private long _mark;

    public readonly bool OwesLessThan(long limit, long now, long perMillisecond) =>
        _mark - (now * perMillisecond) < limit;

    public void Spend(long cost, long now, long perMillisecond) => _mark = Math.Max(_mark, now * perMillisecond) + cost;
}
