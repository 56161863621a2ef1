using System.Xml.Linq;
using static MallocShim.Benchmarks.Chart;

namespace MallocShim.Benchmarks;

/// <summary>The README's chart of services: a group of bars for each, with a line at its live bytes.</summary>
internal static class ServicesChart
{
    private const int Left = 250, Right = 700, Top = 64, BarHeight = 12, GroupGap = 16;

    public static XElement Draw(Contender[] contenders, List<Row> rows)
    {
        int groupHeight = (contenders.Length * BarHeight) + GroupGap;
        double scale = (Right - Left) / rows.Max(row => row.Peaks.Max());
        XElement chart = Canvas(
            Top + (rows.Count * groupHeight), "Peak resident MiB. The red line marks the peak of the live bytes", 20);
        foreach ((int index, Contender contender) in contenders.Index())
            chart.Add(Key(20 + (index * (Right / contenders.Length)), index, contender.Name));

        foreach ((int number, Row row) in rows.Index())
        {
            int top = Top + (number * groupHeight), bottom = top + groupHeight - GroupGap;
            chart.Add(Label(row.Name, Left - 10, ((top + bottom) / 2) + 4, "end"));
            foreach ((int index, double peak) in row.Peaks.Index())
            {
                (int y, int width) = (top + (index * BarHeight), (int)(peak * scale));
                XElement figure = Label($"{peak:F0}", Left + width + 5, y + BarHeight - 3, "start");
                figure.SetAttributeValue("font-size", 11);
                chart.Add(
                    Element("rect", ("x", Left), ("y", y), ("width", width), ("height", BarHeight - 2),
                        ("fill", ColourOf(index))),
                    figure);
            }
            int live = Left + (int)(row.Live * scale);
            chart.Add(Line(live, top - 4, live, bottom + 2, "#ff0000"));
        }
        return chart;
    }

    public sealed record Row(string Name, double Live, double[] Peaks);
}
