using MallocShim.Cli.Debugging.Leaks;
using MallocShim.Cli.Profiles;

namespace MallocShim.Cli.Debugging;

/// <summary>
/// Collects what is found in a command's processes, and shows it on standard error. A mistake is printed when it first
/// comes, and equal ones are counted.
/// </summary>
internal sealed class Findings(FrameNames names, Suppressions suppressions)
{
    private const string DirectLeak = "leak", IndirectLeak = "indirect-leak";

    private readonly PrivateOperators _privateOperators = new(names);
    private readonly HashSet<string> _notices = [];
    private readonly Dictionary<string, Report> _byAppearance = [];
    private readonly Dictionary<(int Process, string Id), Report> _byMismatchId = [];

    /// <summary>The mistakes in the order in which they came, and then the leaks.</summary>
    public List<Report> Reports { get; } = [];

    public List<Coverage> Coverage { get; } = [];

    public int Suppressed { get; private set; }

    public void Add(GuardNews news)
    {
        // Each process of a build may give the same notice.
        foreach (string notice in news.Notices.Where(_notices.Add))
            Console.Error.WriteLine(Terminal.Printable(notice));

        names.Learn(news.Mistakes.SelectMany(FramesOf));
        foreach (Mistake mistake in news.Mistakes.Where(mistake => !_privateOperators.Explain(mistake)))
        {
            if (suppressions.Cover(mistake.Kind, FramesOf(mistake), names))
                Suppress(mistake);
            else
                Add(mistake);
        }

        foreach ((int process, string id, long count) in news.Repeats)
            _byMismatchId.GetValueOrDefault((process, id))?.Count += count - 1;
        Coverage.AddRange(news.Coverage);
    }

    /// <summary>Prints all the processes' leaks, largest first. A suppressed leak hides the blocks behind it.</summary>
    public void Add(List<Leak> leaks)
    {
        static IEnumerable<Frame> Both(Leak leak) => leak.Stack.Concat(leak.Through ?? []);
        names.Learn(leaks.SelectMany(Both));
        int first = Reports.Count;
        foreach (Leak leak in leaks)
        {
            if (suppressions.Cover(Suppressions.Leak, Both(leak), names))
            {
                Suppressed += leak.Through == null ? 1 : 0;
                continue;
            }

            Report report = ReportFor(
                leak.Through == null ? DirectLeak : IndirectLeak, [new("allocated", [.. leak.Stack])], leak.Process);
            (report.Count, report.Bytes) = (report.Count + leak.Blocks, (report.Bytes ?? 0) + leak.Bytes);
        }

        Report[] lost = [.. Reports.Skip(first).OrderByDescending(report => report.Bytes)];
        foreach ((int index, Report report) in lost.Index())
        {
            report.Message = report.Kind == DirectLeak
                ? $"leak: {Amount([report])}, which no pointer reaches"
                : $"indirect leak: {Amount([report])}, which only lost blocks reach";
            (Reports[first + index] = report).Print();
        }

        if (lost.Length > 1)
            Terminal.Note($"lost in all: {Amount(lost)}.");
    }

    /// <summary>Prints the counts of the mistakes that came again, and what was left out.</summary>
    public void PrintSummary()
    {
        foreach (Report report in Reports.Where(report => report is { Bytes: null, Count: > 1 }))
        {
            string place = report.Stacks is [{ Frames: [var top, ..] }, ..] ? $" in {top.Description}" : "";
            Terminal.Note($"{report.Count} times in all: the {report.Kind.Replace('-', ' ')}{place}");
        }

        if (Suppressed > 0)
            Terminal.Note($"suppressed {Units.Count(Suppressed, "report")}.");
        if (Coverage.MaxBy(each => each.Blocks) is { } largest)
        {
            Terminal.Note(
                $"fully checked {largest.CheckedStacks} of {largest.Stacks} call stacks and {largest.CheckedBlocks} of "
                    + $"{largest.Blocks} blocks; reads of the others were not checked"
                    + (Coverage.Count > 1 ? $" (the largest of {Coverage.Count} such processes)" : ""));
        }
    }

    private static IEnumerable<Frame> FramesOf(Mistake mistake) => mistake.Stacks.SelectMany(stack => stack.Frames);

    private static string Amount(Report[] leaks) =>
        $"{Units.Count(leaks.Sum(leak => leak.Bytes ?? 0), "byte")} in "
        + $"{Units.Count(leaks.Sum(leak => leak.Count), "block")}";

    private void Add(Mistake mistake)
    {
        Report report = ReportFor(mistake.Kind, mistake.Stacks, mistake.Process);
        if (mistake.Id != null)
            _byMismatchId[(mistake.Process, mistake.Id)] = report;
        if (++report.Count > 1)
            return;
        report.Message = mistake.Headline;
        report.Print();
    }

    /// <summary>Any mistake but a mismatch may have ended its process, which must not be left a riddle.</summary>
    private void Suppress(Mistake mistake)
    {
        Suppressed++;
        string notice = $"a suppressed {mistake.Kind.Replace('-', ' ')} may still end process {mistake.Process}.";
        if (mistake.Kind != Mistake.Mismatch && _notices.Add(notice))
            Terminal.Note(notice);
    }

    private Report ReportFor(string kind, List<MistakeStack> stacks, int process)
    {
        var report = new Report(
            kind, [.. stacks.Select(stack => new ReportStack(stack.Event, ShownStack.Of(stack.Frames, names)))]);
        string appearance = string.Join('\n', report.StackLines.Prepend(kind));
        if (_byAppearance.TryAdd(appearance, report))
            Reports.Add(report);
        _byAppearance[appearance].Processes.Add(process);
        return _byAppearance[appearance];
    }
}
