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
}
