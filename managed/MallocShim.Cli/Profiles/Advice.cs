using System.Numerics;
using MallocShim.Cli.Launching;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Profiles;

/// <summary>Says where a report's figures could mislead, and what to try next.</summary>
internal static class Advice
{
    private const long MiB = 1 << 20;

    // Less than this is not worth anyone's time, whatever its share.
    private const long Notable = 16 * MiB;

    public static string[] On(Profile profile, ProfileReport report) =>
    [
        .. new[]
        {
            OwnMalloc(profile) ?? OutsideTheHeap(profile) ?? OutsideAtThePeak(profile, report),
            MuchPinned(profile.Census),
            PinnedAtOdds(profile, report),
            WideMargin(report),
            FoldedStacks(report),
        }.OfType<string>(),
    ];

    public static string RateOption(long rate) => rate >= 1024 ? $"--rate {rate / 1024}K" : $"--rate {rate}";

    private static string? OwnMalloc(Profile profile) =>
        profile.MainFile is { } main && ElfFile.TryOpen(main.Path) is { } program && program.BuildId == main.BuildId
        && program.Exports("malloc") && !Executable.HasOwnCopy(main.Path)
            ? $"{profile.Program} has its own malloc, so the profile has only the calls that it passes on to ours. "
                + "Build it without that allocator to see the rest."
            : null;

    private static string? OutsideTheHeap(Profile profile)
    {
        if (profile.Census is not { OutsideBytes: { } outside } census || outside <= census.InHeap())
            return null;
        string most = $"Most of the memory, {Units.Bytes(outside)}, is outside the heap, where no call site is known.";
        long files = census.FileBackedBytes ?? 0;

        // The code of a large program alone may be tens of MiB.
        if (outside - files < Math.Max(Notable, census.InHeap() / 2))
            return files >= 8 * Notable ? $"{most} It is mainly mapped files, which the kernel can drop." : null;
        return $"{most} {CauseOfOutside(profile)}";
    }

    /// <summary>
    /// A runtime may give its own heap back before the exit, as Python does, and so hide it from the last census. Our
    /// heap's size at that peak is not known, so it is allowed twice its most live bytes.
    /// </summary>
    private static string? OutsideAtThePeak(Profile profile, ProfileReport report)
    {
        if (profile.Census is not { PeakBytes: { } resident } census || report.Peak is not { } live)
            return null;
        double heap = Math.Max(census.InHeap(), 2 * ((double)live.Bytes + live.MarginBytes));
        return resident - heap - (census.FileBackedBytes ?? 0) >= Math.Max(Notable, heap / 2)
            ? $"Up to {Units.Bytes(resident)} was resident, but live blocks peaked at {Units.Bytes(live.Bytes)}. "
                + $"Much of the rest was probably outside the heap. {CauseOfOutside(profile)}"
            : null;
    }

    private static string CauseOfOutside(Profile profile) =>
        IsPython(profile)
            ? "Python keeps small objects in pools of its own: run it with PYTHONMALLOC=malloc to see them."
            : "It may be a runtime's own heap, another allocator, static data, stacks, or calls of mmap.";

    /// <summary>A script gives the process its own name, and a program may embed the interpreter.</summary>
    private static bool IsPython(Profile profile) =>
        profile.Sites.SelectMany(site => site.Frames).Select(frame => frame.File).Append(profile.MainFile).Distinct()
            .Select(file => Path.GetFileName(file?.Path ?? "")).Append(profile.Program)
            .Any(name => name.StartsWith("python", StringComparison.Ordinal)
                || name.StartsWith("libpython", StringComparison.Ordinal));

    /// <summary>Only size classes keep a hole from other sizes. Without them, the policy is a fit already.</summary>
    private static string? MuchPinned(Census? census) =>
        census?.SizeClasses.Where(each => each.SlotBytes > 0).Sum(each => (double)each.PinnedBytes) is { } pinned
        && pinned >= Math.Max(Notable, census.InHeap() / 4)
            ? $"{Units.Bytes(census.PinnedBytes)} is pinned. The policy best-fit may help, since it fills holes with "
                + "blocks of any size: try --policy best-fit, or MALLOCSHIM_POLICY=best-fit."
            : null;

    private static string? PinnedAtOdds(Profile profile, ProfileReport report)
    {
        if (report is not { UnsampledPinnedBytes: { } unsampled, Pinned.Bytes: var measured })
            return null;
        long sampled = profile.Total(Measure.Pinned).Bytes;
        if (sampled - measured >= MiB)
            return $"The call sites' pinned bytes add up to {Units.Bytes(sampled)}, more than was measured.";
        return unsampled >= MiB && report.Rate > 1
            ? $"{Units.Bytes(unsampled)} is pinned by blocks that had no sample. A finer --rate would name them."
            : null;
    }

    private static string? FoldedStacks(ProfileReport report) =>
        report.FoldedAllocatedBytes > 0
            ? "The program had so many call stacks that those with nothing live were folded: of the bytes allocated, "
                + $"{Units.Bytes(report.FoldedAllocatedBytes)} have only their innermost frames, under "
                + $"{Names.FoldedCallers.Function}. The totals are not affected."
            : null;

    private static string? WideMargin(ProfileReport report)
    {
        Ranking? wide = new[] { report.Live, report.Peak, report.Allocated }
            .FirstOrDefault(each => each?.MarginBytes > Math.Abs((double)(each?.Bytes ?? 0)) / 4);
        if (wide == null || report.Rate == 1)
            return null;

        // A tenth either way takes 400 samples. Counting every call costs little if there are few.
        long finer = report.Allocated.Bytes < Notable && !report.IsGrowth
            ? 1
            : 1L << BitOperations.Log2((ulong)Math.Clamp(wide.Bytes / 400, report.Rate / 128, report.Rate / 2));
        return $"A total of {Units.Bytes(wide.Bytes)}, within {Units.Bytes(wide.MarginBytes)}, is rough. "
            + $"For surer figures, profile with {RateOption(finer)}.";
    }
}
