using System.CommandLine;
using System.Text.Json;
using MallocShim.Cli.Pages;
using MallocShim.Cli.Profiles;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Verbs;

internal sealed class ReportVerb : Verb
{
    private readonly Argument<string> _profile =
        new("profile") { Description = "The profile of a program that has ended or is still running." };
    private readonly Option<int> _top =
        new("--top") { Description = "Call sites to show per table.", HelpName = "n", DefaultValueFactory = _ => 10 };
    private readonly Option<int> _depth = new("--depth")
    {
        Description = "A call site is a place that allocates. Tell sites apart by this many stack frames.",
        HelpName = "n",
        DefaultValueFactory = _ => ProfileReport.UsualDepth,
    };

    private readonly Option<string> _base =
        new("--base") { Description = "Show the growth since this earlier copy of the profile.", HelpName = "file" };
    private readonly Option<string> _folded =
        new("--folded") { Description = "Print these bytes by call stack, for flame graphs, instead of the tables." };
    private readonly Option<string> _pprof =
        new("--pprof") { Description = "Also write a file for pprof.", HelpName = "file" };
    private readonly Option<bool> _classes =
        new("--classes") { Description = "Also show the memory in use for each size of block." };
    private readonly Option<bool> _prometheus =
        new("--prometheus") { Description = "Print memory metrics for Prometheus instead of the tables." };
    private readonly NamingOptions _naming = new();

    public ReportVerb()
        : base("report", "Read a profile, and show which code holds the memory.", "--html server.html server.profile")
    {
        _folded.AcceptOnlyFromAmong("live", "peak", "allocated", "pinned");
        HtmlOption.Description = "Also write a web page with memory over time and a flame graph.";
        Option[] outputs = [_folded, JsonOption, _prometheus, _pprof, HtmlOption];
        foreach (Option option in (Option[])[_top, _depth, _classes, _base, .. _naming.All, .. outputs])
            Add(option);
        Add(_profile);
    }

    protected override int Run(ParseResult parsed)
    {
        string path = parsed.GetRequiredValue(_profile);
        if (parsed.GetValue(_prometheus))
            PrintMetrics(parsed, path);
        else
            Report(parsed, path);
        return 0;
    }

    private void PrintMetrics(ParseResult parsed, string path)
    {
        if (((Option[])[_base, _folded, JsonOption, _pprof, HtmlOption])
            .FirstOrDefault(option => parsed.GetResult(option) is { Implicit: false }) is { } other)
        {
            throw new UserError($"--prometheus does not go with {other.Name}: choose one.");
        }

        Profile profile = ProfileReader.Read(path, withStacks: false);
        PrometheusText.Write(profile, Console.Out);
        Terminal.Warn([.. profile.Warnings, .. ProfileFamily.WarningsOfNewerFiles(profile)]);
    }

    private void Report(ParseResult parsed, string path)
    {
        (string? page, string? pprof) = (parsed.GetValue(HtmlOption), parsed.GetValue(_pprof));
        if (page != null)
            CheckWritable(page, HtmlOption.Name, "profile", path);
        if (pprof != null)
            CheckWritable(pprof, _pprof.Name, "profile", path);
        Measure? folded = parsed.GetValue(_folded) is { } name ? Enum.Parse<Measure>(name, ignoreCase: true) : null;
        if (folded != null && parsed.GetValue(JsonOption))
            throw new UserError("--folded and --json both go to standard output: choose one.");
        if (folded == Measure.Peak && parsed.GetValue(_base) != null)
            throw new UserError("two peaks are at different moments, so --base does not go with --folded peak.");
        (int top, int depth) = (InRange(parsed, _top, 1_000_000), InRange(parsed, _depth, 1000));
        LibraryFrames library = _naming.LibraryOf(parsed);

        Profile profile = Read(parsed, path, needsCensus: folded == Measure.Pinned || parsed.GetValue(_classes));

        // A growth has replaced two whole profiles, and the collector would not take them back before the peak.
        if (profile.IsGrowth)
            GC.Collect();
        var names = new Names(profile, _naming.SearchOf(parsed, path));
        var report = ProfileReport.Of(profile, names, top, depth, library);

        Terminal.Warn(report.Warnings);
        if (folded is { } measure)
            Console.Write(string.Concat(FoldedStacks.Of(profile, names, measure).Select(line => line + "\n")));
        else if (parsed.GetValue(JsonOption))
            Console.WriteLine(JsonSerializer.Serialize(report, Json.Indented.ProfileReport));
        else
            ReportText.Write(report, Console.Out, parsed.GetValue(_classes));

        if (pprof != null)
            PprofWriter.Save(pprof, profile, names);
        if (page != null)
            FlamePage.Of(profile, names, report).Save(page);
    }

    private Profile Read(ParseResult parsed, string path, bool needsCensus)
    {
        Profile ReadOne(string file) => ProfileReader.Read(file) is var read && (!needsCensus || read.Census != null)
            ? read
            : throw new UserError(
                $"{file} has no pinned bytes or size classes: it is of version 1, or its program had only just begun.");
        Profile profile = ReadOne(path);
        profile = profile with { Warnings = [.. profile.Warnings, .. ProfileFamily.WarningsOfNewerFiles(profile)] };
        return parsed.GetValue(_base) is { } earlier ? profile.Since(ReadOne(earlier)) : profile;
    }
}
