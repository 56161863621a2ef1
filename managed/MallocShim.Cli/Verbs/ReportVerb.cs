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
        new("--top") { Description = "Call sites in each table.", HelpName = "n", DefaultValueFactory = _ => 10 };
    private readonly Option<int> _depth = new("--depth")
    {
        Description = "The frames that make a call site.",
        HelpName = "n",
        DefaultValueFactory = _ => ProfileReport.UsualDepth,
    };

    private readonly Option<string> _base =
        new("--base") { Description = "Show the growth since this earlier copy.", HelpName = "file" };
    private readonly Option<string> _folded =
        new("--folded") { Description = "Print stacks for flame-graph tools instead of the tables." };
    private readonly Option<string> _pprof =
        new("--pprof") { Description = "Also write a file for pprof.", HelpName = "file" };

    public ReportVerb()
        : base("report", "Show which code holds the memory in a profile.", "--html server.html server.profile")
    {
        _folded.AcceptOnlyFromAmong("live", "peak", "allocated");
        HtmlOption.Description = "Also write a page with memory over time and a flame graph.";
        foreach (Option option in (Option[])[_top, _depth, _base, _folded, JsonOption, _pprof, HtmlOption])
            Add(option);
        Add(_profile);
    }

    protected override int Run(ParseResult parsed)
    {
        string path = parsed.GetRequiredValue(_profile);
        (string? page, string? pprof) = (parsed.GetValue(HtmlOption), parsed.GetValue(_pprof));
        if (page != null)
            CheckWritable(page, HtmlOption.Name, "profile", path);
        if (pprof != null)
            CheckWritable(pprof, _pprof.Name, "profile", path);
        Measure? folded = parsed.GetValue(_folded) is { } name ? Enum.Parse<Measure>(name, ignoreCase: true) : null;
        if (folded != null && parsed.GetValue(JsonOption))
            throw new UserError("--folded and --json both go to standard output: choose one.");
        if (folded == Measure.Peak && parsed.GetValue(_base) != null)
            throw new UserError("two peaks are at different moments, so --base takes --folded live or allocated.");

        Profile profile = ProfileReader.Read(path);
        if (parsed.GetValue(_base) is { } earlier)
            profile = profile.Since(ProfileReader.Read(earlier));
        var names = new Names(profile);
        var report = ProfileReport.Of(profile, names, InRange(parsed, _top, 1_000_000), InRange(parsed, _depth, 1000));

        Terminal.Warn(report.Warnings);
        if (folded is { } measure)
            Console.Write(string.Concat(FoldedStacks.Of(profile, names, measure).Select(line => line + "\n")));
        else if (parsed.GetValue(JsonOption))
            Console.WriteLine(JsonSerializer.Serialize(report, Json.Indented.ProfileReport));
        else
            Terminal.Write(report.Title(), report.ToTables(), Console.Out);

        if (pprof != null)
            PprofWriter.Save(pprof, profile, names);
        if (page != null)
            FlamePage.Of(profile, names, report).Save(page);
        return 0;
    }
}
