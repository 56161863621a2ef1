using System.Xml.Linq;
using static MallocShim.Benchmarks.Chart;

namespace MallocShim.Benchmarks;

/// <summary>
/// The README's chart of resident memory over time. Its figures are named by their quarter of a second.
/// </summary>
internal static class MemoryChart
{
    private const int Left = 70;
    private const int Right = 730;
    private const int Top = 60;
    private const int Bottom = 260;
    private const int Quarters = 48;
    private const int HighestMebibytes = 250;

    public static XElement Draw(Contender[] contenders, Figures[] results)
    {
        XElement chart = Canvas(
            Bottom + 30, "Resident memory in light traffic, after three bursts of 200 MiB that were all freed", Left);
        for (int mebibytes = 0; mebibytes <= HighestMebibytes; mebibytes += 50)
        {
            string label = $"{mebibytes}{(mebibytes == HighestMebibytes ? "+" : "")} MiB";
            chart.Add(
                Line(Left, Y(mebibytes), Right, Y(mebibytes), "#dddddd"),
                Label(label, Left - 8, Y(mebibytes) + 4, "end"));
        }
        for (int quarter = 0; quarter <= Quarters; quarter += 8)
            chart.Add(Label($"{quarter / 4} s", X(quarter), Bottom + 18, "middle"));

        // Ours is drawn last, on top.
        foreach ((int index, Figures own) in results.Index().Reverse())
        {
            IEnumerable<string> points =
                Enumerable.Range(0, Quarters + 1).Select(quarter => $"{X(quarter)},{Y(own[$"{quarter}"])}");
            chart.Add(Element("polyline", ("points", string.Join(' ', points)), ("fill", "none"),
                ("stroke", ColourOf(index)), ("stroke-width", index == 0 ? 3.5 : 2)));
            chart.Add(Key(Left + (index * 110), index, contenders[index].Name));
        }
        return chart;
    }

    private static int X(int quarter) => Left + ((Right - Left) * quarter / Quarters);

    private static int Y(double mebibytes) =>
        Bottom - (int)((Bottom - Top) * Math.Min(mebibytes / HighestMebibytes, 1));
}
