using System.Xml.Linq;

namespace MallocShim.Benchmarks;

/// <summary>
/// The README's chart: a row of dots for each workload, showing each contender's time over the first one's.
/// </summary>
internal static class Chart
{
    private const int Width = 760;
    private const int Left = 130;
    private const int Top = 70;
    private const int RowHeight = 19;
    private const double LowestRatio = 0.25;
    private const double HighestRatio = 8;

    private static readonly XNamespace s_svg = "http://www.w3.org/2000/svg";
    private static readonly string[] s_colours =
    [
        "#111111", "#999999", "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#6a3d9a",
    ];

    public static XElement Draw(Comparison comparison)
    {
        (string Label, double[] Ratios)[] rows =
        [
            .. comparison.Rows.Select(row =>
                (row.Workload, row.Figures.Select(own => own.Seconds / row.Figures[0].Seconds).ToArray())),
            ("geometric mean",
                [.. comparison.Contenders.Select((_, index) => comparison.MeanRatio("seconds", index, 0))]),
        ];
        int bottom = Top + (rows.Length * RowHeight);

        XElement chart = Canvas(bottom + 20,
            $"Time as a multiple of {comparison.Contenders[0].Name}'s: right of the black line is slower", Left);
        for (double ratio = LowestRatio; ratio <= HighestRatio; ratio *= 2)
        {
            chart.Add(Line(X(ratio), Top - 12, X(ratio), bottom - 12, ratio == 1 ? "#111111" : "#cccccc"));
            chart.Add(Label($"{ratio}×{(ratio == HighestRatio ? "+" : "")}", X(ratio), bottom + 6, "middle"));
        }

        int keyWidth = Math.Min(100, (Width - 20) / (comparison.Contenders.Length - 1));
        int firstKey = Math.Min(Left, Width - (keyWidth * (comparison.Contenders.Length - 1)));
        for (int index = 1; index < comparison.Contenders.Length; index++)
            chart.Add(Key(firstKey + ((index - 1) * keyWidth), index, comparison.Contenders[index].Name));

        foreach ((int row, (string label, double[] ratios)) in rows.Index())
        {
            int y = Top + (row * RowHeight);
            chart.Add(Label(label, Left - 12, y + 4, "end"), Line(Left, y, X(HighestRatio), y, "#eeeeee"));
            chart.Add(ratios.Index().Skip(1).Select(own => Dot(X(own.Item), y, own.Index)));
        }
        return chart;
    }

    public static void Save(XElement chart, string name)
    {
        string path = Path.Combine(Directory.CreateDirectory(Repository.PathTo("build", "bench")).FullName, name);
        chart.Save(path);
        Console.WriteLine($"\nWrote {path}");
    }

    public static XElement Canvas(int height, string title, int left)
    {
        XElement chart = Element("svg", ("viewBox", $"0 0 {Width} {height}"), ("width", Width),
            ("font-family", "sans-serif"), ("font-size", 13));
        chart.Add(
            Element("rect", ("width", "100%"), ("height", "100%"), ("fill", "white")), Label(title, left, 20, "start"));
        return chart;
    }

    public static XElement[] Key(int x, int contender, string name) =>
        [Dot(x + 5, 40, contender), Label(name, x + 15, 44, "start")];

    public static string ColourOf(int contender) => s_colours[contender % s_colours.Length];

    private static int X(double ratio) =>
        Left + (int)(
            (Width - Left - 30) * Math.Log(
                Math.Clamp(ratio, LowestRatio, HighestRatio) / LowestRatio, HighestRatio / LowestRatio));

    private static XElement Dot(int x, int y, int contender) =>
        Element(
            "circle",
            ("cx", x),
            ("cy", y),
            ("r", 5.5),
            ("fill", ColourOf(contender)),
            ("opacity", 0.85));

    public static XElement Line(int x1, int y1, int x2, int y2, string colour) =>
        Element("line", ("x1", x1), ("y1", y1), ("x2", x2), ("y2", y2), ("stroke", colour));

    public static XElement Label(string text, int x, int y, string anchor)
    {
        XElement label = Element("text", ("x", x), ("y", y), ("text-anchor", anchor));
        label.Value = text;
        return label;
    }

    public static XElement Element(string name, params (string Name, object Value)[] attributes) =>
        new(s_svg + name, attributes.Select(attribute => new XAttribute(attribute.Name, attribute.Value)));
}
