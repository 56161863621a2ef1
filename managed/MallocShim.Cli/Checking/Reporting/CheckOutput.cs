using System.Text.Json;
using MallocShim.Cli.Pages;

namespace MallocShim.Cli.Checking.Reporting;

/// <summary>The data of a check's page: the report, and a table for each allocator.</summary>
internal sealed record CheckPage(CheckReport Report, ResultTable[] Tables)
{
    public static CheckPage Of(CheckReport report) =>
        new(report, [.. report.Allocators.Select(each => each.ToTable())]);
}

/// <summary>A check's report as text, as CSV and as a page.</summary>
internal static class CheckOutput
{
    private const int MostFrames = 6;

    public static void WriteText(CheckReport report, TextWriter output)
    {
        void Line(string text) => output.WriteLine(Terminal.Printable(text).TrimEnd());

        foreach (AllocatorResult allocator in report.Allocators)
        {
            Line(allocator.Verdict);
            if (allocator.Description.Length > 0)
                Line($"  Seen: {allocator.Description}.");
            foreach (string warning in allocator.Warnings)
                Line($"  Warning: {warning}");
            foreach (string line in allocator.Faults.SelectMany(Lines))
                Line($"  {line}");
            if (allocator.Workloads.Length > 0)
                Terminal.Write(allocator.ToTable(), output);
            Line("");
        }

        if (report.Allocators.Any(each => each.Faults.Any(fault => fault.Calls.Any(call => call.Heap.Length > 0))))
            Line(Listing.Legend);
        Line(report.Summary);
    }

    /// <summary>A row for each allocator and workload; one without figures for an allocator that has none.</summary>
    public static void WriteCsv(CheckReport report, TextWriter output)
    {
        void Row(string[] cells) => Csv.WriteRow(cells, output);
        static string[] Cells(Figures? figures) => Csv.CellsOf(figures);

        Row(
        [
            "files", "allocator", "passed", "faults", "description", "workload", .. Csv.Measures,
            .. Csv.Measures.Select(name => $"reference_{name}"),
        ]);
        foreach (AllocatorResult allocator in report.Allocators)
        {
            foreach (WorkloadResult? workload in allocator.Workloads.DefaultIfEmpty())
            {
                Row(
                [
                    string.Join(' ', report.Files), allocator.Name, allocator.Passed ? "true" : "false",
                    string.Join(' ', allocator.Faults.Select(fault => fault.Kind)), allocator.Description,
                    workload?.Name ?? "", .. Cells(workload?.Figures), .. Cells(workload?.Reference),
                ]);
            }
        }
    }

    public static void SavePage(CheckReport report, string path) =>
        PageFile.Save(path, "check", JsonSerializer.Serialize(CheckPage.Of(report), Json.Default.CheckPage));

    private static IEnumerable<string> Lines(FaultResult fault)
    {
        yield return "";
        yield return $"Fault: {fault.Heading}.";
        yield return fault.Message;
        foreach ((int depth, string frame) in fault.Stack.Take(MostFrames).Index())
            yield return $"  {(depth == 0 ? "in" : "from")} {frame}";
        if (fault.LastWords.Length > 0)
            yield return $"  It printed: {fault.LastWords}";
        if (fault.Hint.Length > 0)
            yield return fault.Hint;
        if (fault.Omission.Length > 0)
            yield return fault.Omission;

        int width = fault.Calls.Select(call => call.Call.Length).DefaultIfEmpty().Max();
        int firstNumber = fault.CallCount - fault.Calls.Length + 1;
        foreach ((int index, CallResult call) in fault.Calls.Index())
            yield return $"{firstNumber + index,4}  {call.Call.PadRight(width)}  {call.Heap}";
    }
}
