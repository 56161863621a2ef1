namespace MallocShim.Cli.Profiles;

/// <summary>The tables of where the resident memory is.</summary>
internal static class CensusTables
{
    // The library takes a census about once a second, so a younger one is as good as current.
    private const double FreshSeconds = 2;

    public static ResultTable Split(ProfileReport report, Census census, DateTimeOffset now)
    {
        long all = Math.Max(census.Bytes ?? census.InHeap(), 1);
        string[] Row(long bytes, string part) => [Units.Bytes(bytes), $"{100.0 * bytes / all:F0}%", part];
        List<string[]> rows =
        [
            Row(census.LiveBytes, "live: blocks that the program holds"),
            Row(census.RoundingBytes, "rounding: what those blocks take beyond their sizes"),
            Row(census.PinnedBytes, "pinned: free, but on a page with a live block"),
            Row(census.KeptBytes, "kept: free, and held for reuse"),
            Row(census.TablesBytes, "tables: the allocator's own"),
        ];
        if (census.OutsideBytes is { } outside)
        {
            long files = Math.Min(census.FileBackedBytes ?? 0, outside);
            rows.Add(Row(outside, $"outside the heap: {Units.Bytes(files)} of it is code and mapped files"));
        }

        string total = census.Bytes != null
            ? $"Resident: {Units.Bytes(census.Bytes)}"
            : $"Resident in the heap: {Units.Bytes(census.InHeap())}";
        return new(total + AgeOf(report, census, now), ["bytes", "share", "part"], [.. rows], []) { TextColumn = 2 };
    }

    public static ResultTable SizeClasses(Census census) => new(
        "Resident bytes by size class",
        ["slot", "slabs", "slots", "live", "rounding", "pinned", "kept"],
        [
            .. census.SizeClasses.OrderBy(each => (each.SlotBytes == 0, each.SlotBytes)).Select(each => (string[])
            [
                each.SlotBytes == 0 ? "other" : $"{each.SlotBytes:N0}",
                $"{each.Slabs:N0}",
                $"{each.Slots:N0}",
                Units.Bytes(each.LiveBytes),
                Units.Bytes(each.RoundingBytes),
                Units.Bytes(each.PinnedBytes),
                Units.Bytes(each.KeptBytes),
            ]),
        ],
        []);

    private static string AgeOf(ProfileReport report, Census census, DateTimeOffset now)
    {
        if (report.State == "exited")
        {
            double early = report.Seconds - census.Seconds;
            return early > FreshSeconds ? $", measured {Units.Period(early)} before the exit" : " at exit";
        }

        double age = ((now.ToUnixTimeMilliseconds() - (report.StartUnixMilliseconds ?? 0)) / 1000.0) - census.Seconds;
        return age > FreshSeconds
            ? $", measured {Units.Period(age)} ago, {Units.Period(census.Seconds)} into the run"
            : "";
    }
}
