namespace MallocShim.Benchmarks;

/// <summary>A table in Markdown, padded so that it also reads well in a terminal.</summary>
internal sealed class Table(string title, IEnumerable<string> headings)
{
    private readonly List<string[]> _rows = [[.. headings]];

    public void Add(string label, IEnumerable<string> cells) => _rows.Add([label, .. cells]);

    public void Print()
    {
        int[] widths = [.. _rows[0].Select((_, column) => _rows.Max(row => row[column].Length))];
        string[] rule = [.. widths.Select((width, column) => (column == 0 ? "" : ":").PadLeft(width, '-'))];

        Console.WriteLine($"\n{title}\n");
        foreach (string[] row in _rows.Take(1).Append(rule).Concat(_rows.Skip(1)))
        {
            IEnumerable<string> cells =
                row.Select((cell, column) => column == 0 ? cell.PadRight(widths[0]) : cell.PadLeft(widths[column]));
            Console.WriteLine($"| {string.Join(" | ", cells)} |");
        }
    }
}
