using System.Text.Json.Serialization;

namespace MallocShim.Cli.Debugging;

internal sealed record ReportStack(string Event, ShownFrame[] Frames);

/// <summary>What is printed for a mistake or a leak, and for all those that look the same.</summary>
internal sealed record Report(string Kind, ReportStack[] Stacks)
{
    private const int MostProcessesShown = 8;

    /// <summary>The first line. For a mistake it is that of the first time.</summary>
    public string Message { get; set; } = "";

    /// <summary>How often the mistake was made, or how many blocks were lost.</summary>
    public long Count { get; set; }

    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public long? Bytes { get; set; }

    public SortedSet<int> Processes { get; } = [];

    /// <summary>The stacks' lines. They have no address that differs between processes.</summary>
    internal IEnumerable<string> StackLines =>
        Stacks.SelectMany(stack => stack.Frames.Select(frame => $"    #{frame.Number} {frame.Description}")
            .Prepend($"  {stack.Event} at{(stack.Frames.Length > 0 ? ":" : " an unknown place")}"));

    public void Print()
    {
        string processes = Processes.Count == 1 ? "process " : "processes ";
        processes += string.Join(", ", Processes.Take(MostProcessesShown));
        processes += Processes.Count > MostProcessesShown ? $" and {Processes.Count - MostProcessesShown} more" : "";
        string[] lines = [$"mallocshim: {Message}", .. StackLines, $"  in {processes}"];

        // One write keeps the program's own lines out of the report.
        Console.Error.Write(string.Concat(lines.Select(line => Terminal.Printable(line) + "\n")));
    }
}

/// <summary>The file of <c>debug --json</c>. docs/ci.md describes it. Only ever add fields.</summary>
internal sealed record DebugResult(
    int Version,
    string[] Command,
    int Status,
    int ProgramStatus,
    List<Report> Reports,
    int Suppressed,
    List<Coverage> Coverage,
    int SearchedForLeaks,
    int NotSearchedForLeaks);
