using System.Text.RegularExpressions;
using MallocShim.Cli.Profiles;

namespace MallocShim.Cli.Debugging;

/// <summary>Shows on standard error what the guard finds in a command's processes, with the frames named.</summary>
internal sealed partial class ReportPrinter(GuardLogs logs, FrameNames names)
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

    [GeneratedRegex(@"/(libc|libpthread|ld-linux[\w-]*)\.so\.[0-9]+$")]
    private static partial Regex SystemLibrary();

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

            lines.AddRange([.. WithoutStartUp(stack).SelectMany(names.Describe), line]);
            stack.Clear();
        }
        return lines;
    }

    /// <summary>Leaves out the code that calls <c>main</c> or starts a thread, unless that is all there is.</summary>
    private IEnumerable<FrameLine> WithoutStartUp(List<FrameLine> stack)
    {
        // A stripped program has no name for its entry point, which is known by its call of libc's.
        int start = stack.FindIndex(line => names.FunctionOf(line.Frame).StartsWith("__libc_start_", false, null));
        int last = stack[..(start >= 0 ? start : stack.Count)].FindLastIndex(line => !IsOfTheSystem(line.Frame));
        return last >= 0 ? stack.Take(last + 1) : stack;

        static bool IsOfTheSystem(Frame frame) => SystemLibrary().IsMatch(frame.File.Path);
    }
}
