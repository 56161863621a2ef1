namespace MallocShim.Cli.Debugging;

/// <summary>Shows on standard error what the guard finds in a command's processes, with the frames named.</summary>
internal sealed class ReportPrinter(GuardLogs logs, FrameNames names)
{
    private readonly HashSet<string> _notices = [];

    public bool HasReported { get; private set; }

    /// <inheritdoc cref="GuardLogs.TakeNews"/>
    public void PrintNews(bool isLast)
    {
        (List<string> notices, List<GuardReport> reports) = logs.TakeNews(isLast);

        // Each process of a build may give the same notice.
        foreach (string notice in notices.Where(_notices.Add))
            Console.Error.WriteLine(Terminal.Printable(notice));

        names.Learn(reports.SelectMany(report => report.Lines).Select(FrameLine.Parse));
        foreach (GuardReport report in reports)
        {
            // One write keeps the program's own lines out of the report.
            Console.Error.Write(string.Concat(Named(report).Select(line => Terminal.Printable(line) + "\n")));
            HasReported = true;
        }
    }

    private List<string> Named(GuardReport report)
    {
        List<string> lines = [];
        List<FrameLine> stack = [];
        foreach (string line in report.Lines.Append($"  in process {report.Process}"))
        {
            if (FrameLine.Parse(line) is { } frame)
            {
                stack.Add(frame);
                continue;
            }

            lines.AddRange([.. ShownStack.Of(stack, names), line]);
            stack.Clear();
        }
        return lines;
    }
}
