using System.Text.Json;
using MallocShim.Cli.Checking.Reporting;
using MallocShim.Cli.Pages;

namespace MallocShim.Cli.Checking.Classes;

/// <summary>The data of a class's page. The table has a row for each student.</summary>
internal sealed record ClassPage(string Folder, string Summary, ResultTable Table, StudentPage[] Students);

/// <summary>What a row of that table leads to: a report, or why there is none.</summary>
internal sealed record StudentPage(string Name, string Message, string? CompilerOutput, CheckPage? Check);

/// <summary>A class's results as text, as CSV and as a page. Each has exactly one row for each student.</summary>
internal static class ClassOutput
{
    public static void WriteText(ClassReport report, TextWriter output)
    {
        ResultTable table = TableOf(report);
        string[][] rows = [table.Headings, .. table.Rows];
        int[] widths = [.. rows[0].Select((_, column) => rows.Max(row => row[column].Length))];
        foreach (string[] row in rows)
        {
            string line = string.Join("  ", row.Select((cell, column) => cell.PadRight(widths[column])));
            output.WriteLine(Terminal.Printable(line.TrimEnd()));
        }

        output.WriteLine($"\n{Terminal.Printable(table.Notes[0])}\n{report.Summary}");
    }

    /// <summary>There are columns of figures for each allocator and workload that anyone in the class has.</summary>
    public static void WriteCsv(ClassReport report, TextWriter output)
    {
        static IEnumerable<(string Column, Figures Figures)> FiguresOf(StudentResult student) =>
            student.Allocators
                .SelectMany(each => each.Workloads.Select(run => ($"{each.Name}_{run.Name}", run.Figures)));

        string[] columns = [.. report.Students.SelectMany(FiguresOf).Select(each => each.Column).Distinct()];
        Csv.WriteRow(
            [
                "student", "verdict", "files", "allocators", "faults", "message", "warnings",
                .. columns.SelectMany(column => Csv.Measures.Select(measure => $"{column}_{measure}")),
            ],
            output);
        foreach (StudentResult student in report.Students)
        {
            ILookup<string, Figures> figures = FiguresOf(student).ToLookup(each => each.Column, each => each.Figures);
            Csv.WriteRow(
                [
                    student.Name, student.Verdict, string.Join(' ', student.Files),
                    string.Join(' ', student.Allocators.Select(each => each.Name)), string.Join(' ', student.Faults),
                    student.Message, string.Join(' ', student.Warnings),
                    .. columns.SelectMany(column => Csv.CellsOf(figures[column].FirstOrDefault())),
                ],
                output);
        }
    }

    public static void SavePage(ClassReport report, string path)
    {
        StudentPage[] students =
        [
            .. report.Students.Select(each => new StudentPage(
                each.Name, each.Message, each.CompilerOutput, each.Report is { } own ? CheckPage.Of(own) : null)),
        ];
        var page = new ClassPage(report.Folder, report.Summary, TableOf(report), students);
        PageFile.Save(path, "class", JsonSerializer.Serialize(page, Json.Default.ClassPage));
    }

    private static ResultTable TableOf(ClassReport report)
    {
        static string[] RowOf(StudentResult student)
        {
            Figures? small = student.Allocators.SelectMany(each => each.Workloads).FirstOrDefault()?.Figures;
            return
            [
                student.Name, student.Verdict.Replace('_', ' '),
                small?.NanosecondsPerCall is { } time ? $"{time:F0}" : Units.Unknown, Units.Share(small?.Utilisation),
                string.Join(", ", student.Faults.Select(kind => kind.Replace('_', ' '))),
                string.Join(' ', [student.Message, .. student.Warnings.Select(text => $"Warning: {text}")]).Trim(),
            ];
        }

        return new ResultTable(
            "",
            ["student", "verdict", "ns per call", "utilisation", "faults", "message"],
            [.. report.Students.Select(RowOf)],
            ["The figures are each student's first, usually those of the workload small. --csv has them all."]);
    }
}
