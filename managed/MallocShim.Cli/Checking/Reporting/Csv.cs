namespace MallocShim.Cli.Checking.Reporting;

/// <summary>Rows for a spreadsheet, in which a user's text stays text and each row is one line.</summary>
internal static class Csv
{
    public static string[] Measures => ["nanoseconds_per_call", "peak_heap_bytes", "utilisation", "free_share"];

    /// <summary>In the order of <see cref="Measures"/>.</summary>
    public static string[] CellsOf(Figures? figures) =>
    [
        $"{figures?.NanosecondsPerCall:F1}", $"{figures?.PeakHeapBytes}", $"{figures?.Utilisation:F4}",
        $"{figures?.FreeShare:F4}",
    ];

    public static void WriteRow(IEnumerable<string> cells, TextWriter output) =>
        output.WriteLine(string.Join(',', cells.Select(AsCell)));

    /// <summary>A spreadsheet would take a name that starts with one of these signs for a formula.</summary>
    private static string AsCell(string text)
    {
        string cell = Terminal.Printable(text.TrimStart() is ['=' or '+' or '-' or '@', ..] ? $"'{text}" : text);
        return cell.AsSpan().ContainsAny(",;\"") ? $"\"{cell.Replace("\"", "\"\"")}\"" : cell;
    }
}
