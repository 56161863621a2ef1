using System.Globalization;
using System.Runtime.InteropServices;
using Spectre.Console;

namespace MallocShim.Cli;

/// <summary>A table of results, for the terminal and the page alike.</summary>
internal sealed record ResultTable(string Title, string[] Headings, string[][] Rows, string[] Notes)
{
    /// <summary>The one column that has words and not figures.</summary>
    public int TextColumn { get; init; }
}

/// <summary>
/// All that the command prints. A user's text is never read as markup, and cannot steer the terminal.
/// </summary>
internal static class Terminal
{
    public static void Note(string message) => Console.Error.WriteLine($"mallocshim: {Printable(message)}");

    public static void Warn(IEnumerable<string> warnings)
    {
        foreach (string warning in warnings)
            Note($"warning: {warning}");
    }

    public static void Show(ResultTable results)
    {
        Console.WriteLine(Printable(results.Title));
        if (Console.IsOutputRedirected)
            WritePlain(results, Console.Out);
        else
            ShowRuled(results);
        foreach (string note in results.Notes)
            Console.WriteLine(Printable(note));
    }

    /// <summary>Does the work, which reports the share done. A terminal shows that as a bar.</summary>
    public static T WithProgress<T>(string label, Func<Action<double>, T> work)
    {
        if (Console.IsErrorRedirected)
            return work(_ => { });

        IAnsiConsole errors =
            AnsiConsole.Create(new AnsiConsoleSettings { Out = new AnsiConsoleOutput(Console.Error) });
        using var onInterrupt = PosixSignalRegistration.Create(PosixSignal.SIGINT, _ => errors.Cursor.Show());

        // Drawn between steps only, so that no thread competes with a measurement.
        return errors.Progress().AutoClear(true).AutoRefresh(false).Start(progress =>
        {
            ProgressTask task = progress.AddTask(Markup.Escape(label), maxValue: 1);
            progress.Refresh();
            return work(share =>
            {
                if (share < task.Value + 0.01)
                    return;
                task.Value = share;
                progress.Refresh();
            });
        });
    }

    public static string Printable(string text) =>
        string.Concat(
            text.Select(each =>
                char.GetUnicodeCategory(each) is UnicodeCategory.Control or UnicodeCategory.Format ? '?' : each));

    /// <summary>Writes tables whose lines may be too long for rules.</summary>
    public static void Write(string title, IEnumerable<ResultTable> tables, TextWriter output)
    {
        output.WriteLine(Printable(title));
        foreach (ResultTable table in tables)
            Write(table, output);
    }

    public static void Write(ResultTable table, TextWriter output)
    {
        output.WriteLine($"\n{Printable(table.Title)}");
        if (table.Rows.Length > 0)
            WritePlain(table, output);
    }

    private static void WritePlain(ResultTable table, TextWriter output)
    {
        string[][] rows = [table.Headings, .. table.Rows];
        int[] widths = [.. rows[0].Select((_, column) => rows.Max(row => row[column].Length))];
        string Padded(string cell, int column) =>
            column == table.TextColumn ? cell.PadRight(widths[column]) : cell.PadLeft(widths[column]);
        foreach (string[] row in rows)
            output.WriteLine(Printable(string.Join("  ", row.Select(Padded)).TrimEnd()));
    }

    private static void ShowRuled(ResultTable results)
    {
        Table table = new Table().Border(TableBorder.Simple);
        foreach ((int column, string heading) in results.Headings.Index())
        {
            table.AddColumn(
                new TableColumn(new Text(heading, new Style(decoration: Decoration.Bold)))
                {
                    Alignment = column == 0 ? Justify.Left : Justify.Right,
                    Padding = new Padding(0, 0, 1, 0),
                });
        }

        foreach (string[] row in results.Rows)
            table.AddRow(row.Select(cell => new Text(Printable(cell))));
        AnsiConsole.Write(table);
    }
}
