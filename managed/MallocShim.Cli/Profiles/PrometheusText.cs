namespace MallocShim.Cli.Profiles;

/// <summary>Writes a profile's census in Prometheus's text format. Every metric is a gauge.</summary>
internal sealed class PrometheusText
{
    private readonly TextWriter _output;
    private readonly string _process;

    private PrometheusText(Profile profile, TextWriter output)
    {
        string program = Terminal.Printable(profile.Program).Replace(@"\", @"\\").Replace("\"", "\\\"");
        (_output, _process) = (output, $"program=\"{program}\",pid=\"{profile.ProcessId}\"");
    }

    public static void Write(Profile profile, TextWriter output)
    {
        if (profile.StartUnixMilliseconds is not { } start)
            throw new UserError($"{profile.Path} is of version 1, which has no figures for --prometheus.");
        var text = new PrometheusText(profile, output);
        text.Gauge("start_time_seconds", "When the profile began, in Unix time.", start / 1000.0);
        text.Gauge("exited", "1 if the process has called exit.", profile.State == ProfileState.Exited ? 1 : 0);
        if (profile.Census is not { } census)
            return;

        text.Gauge(
            "census_time_seconds", "When the memory was measured, in Unix time.", (start / 1000.0) + census.Seconds);
        text.WriteSplit(census);
        text.WriteSizeClasses(census.SizeClasses.ToLookup(each => $",slot_bytes=\"{each.SlotBytes}\""));
    }

    private static string Part(string name) => $",part=\"{name}\"";

    private void WriteSplit(Census census)
    {
        Gauge("process_resident_bytes", "The kernel's figure for the whole process.", census.Bytes);
        Gauge("process_file_backed_bytes", "The part of that which is code and mapped files.", census.FileBackedBytes);
        Gauge(
            "resident_bytes",
            "Resident memory, by what it is used for.",
            [
                (Part("live"), census.LiveBytes), (Part("rounding"), census.RoundingBytes),
                (Part("pinned"), census.PinnedBytes), (Part("kept"), census.KeptBytes),
                (Part("tables"), census.TablesBytes), (Part("outside"), census.OutsideBytes),
            ]);
    }

    /// <summary>A scraper refuses two series with the same labels, so classes of one size are added up.</summary>
    private void WriteSizeClasses(ILookup<string, SizeClass> classes)
    {
        IEnumerable<(string, double?)> Series(Func<SizeClass, double?> figure, string labels = "") =>
            classes.Select(same => (same.Key + labels, same.Sum(figure)));
        Gauge(
            "class_resident_bytes",
            "Resident memory of a size class. Slot size 0 is all that is in none.",
            [
                .. Series(each => each.LiveBytes, Part("live")),
                .. Series(each => each.RoundingBytes, Part("rounding")),
                .. Series(each => each.PinnedBytes, Part("pinned")),
                .. Series(each => each.KeptBytes, Part("kept")),
            ]);
        Gauge("class_slabs", "The slabs of a size class.", Series(each => each.Slabs));
        Gauge("class_slots", "The slots of a size class.", Series(each => each.Slots));
    }

    private void Gauge(string name, string help, double? value) => Gauge(name, help, [("", value)]);

    private void Gauge(string name, string help, IEnumerable<(string Labels, double? Value)> series)
    {
        _output.WriteLine($"# HELP mallocshim_{name} {help}\n# TYPE mallocshim_{name} gauge");
        foreach ((string labels, double? value) in series.Where(each => each.Value != null))
            _output.WriteLine($"mallocshim_{name}{{{_process}{labels}}} {value:0.###}");
    }
}
