namespace MallocShim.Cli.Profiles;

/// <summary>The resident bytes of the slabs with one size of slot. Size 0 is all that is in no size class.</summary>
internal sealed record SizeClass(
    long SlotBytes, long Slabs, long Slots, long LiveBytes, long RoundingBytes, long PinnedBytes, long KeptBytes);

/// <summary>
/// The library's last look at its resident memory, in the shape of its JSON. It is measured, and not sampled. The
/// kernel's figures are null if the library could not get them.
/// </summary>
internal sealed record Census(
    double Seconds, long? Bytes, long? FileBackedBytes, long LiveBytes, long RoundingBytes, long PinnedBytes,
    long KeptBytes, long TablesBytes, SizeClass[] SizeClasses)
{
    /// <summary>The most that was ever resident, by the kernel's count. It is known only after the exit.</summary>
    public long? PeakBytes { get; init; }

    public long? OutsideBytes => Bytes is { } all ? Math.Max(all - InHeap(), 0) : null;

    public long InHeap() => LiveBytes + RoundingBytes + PinnedBytes + KeptBytes + TablesBytes;

    /// <summary>
    /// Makes the parts add up to the kernel's figure, where they are more. A small excess is from sampling the pages,
    /// and all parts share it. A large one is from large blocks that were only read.
    /// </summary>
    public Census Fitted()
    {
        if (Bytes is not { } all || InHeap() <= all)
            return this;

        long large = Math.Min(LiveBytes, SizeClasses.FirstOrDefault(each => each.SlotBytes == 0)?.LiveBytes ?? 0);
        long excess = InHeap() - all;
        long unwritten = excess > TablesBytes + (InHeap() / 8) ? Math.Min(large, excess + (FileBackedBytes ?? 0)) : 0;
        long Fit(long bytes) => (long)((Int128)bytes * all / Math.Max(InHeap() - unwritten, all));
        return this with
        {
            LiveBytes = Fit(LiveBytes - unwritten),
            RoundingBytes = Fit(RoundingBytes),
            PinnedBytes = Fit(PinnedBytes),
            KeptBytes = Fit(KeptBytes),
            TablesBytes = Fit(TablesBytes),
            SizeClasses =
            [
                .. SizeClasses.Select(each => new SizeClass(
                    each.SlotBytes, each.Slabs, each.Slots, Fit(each.LiveBytes - (each.SlotBytes == 0 ? unwritten : 0)),
                    Fit(each.RoundingBytes), Fit(each.PinnedBytes), Fit(each.KeptBytes))),
            ],
        };
    }
}
