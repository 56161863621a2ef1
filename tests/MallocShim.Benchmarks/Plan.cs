using System.Globalization;

namespace MallocShim.Benchmarks;

/// <summary>The medians of a command's figures, by name.</summary>
internal sealed class Figures(Dictionary<string, double> medians) : Dictionary<string, double>(medians)
{
    public double Seconds => this["seconds"];
}

/// <summary>How to measure: how often, which workloads, and which other libraries.</summary>
internal sealed record Plan(int Runs, string Filter, Contender[] Guests)
{
    public bool Wants(string workload) => workload.Contains(Filter, StringComparison.OrdinalIgnoreCase);

    /// <summary>
    /// Runs the contenders in turn, round after round, so that a noisy spell hits them all. Each round starts one
    /// contender later. Each prints lines of "name value".
    /// </summary>
    public Figures[] Race(IEnumerable<Command> contenders)
    {
        Command[] commands = [.. contenders];
        List<string>[] lines = [.. commands.Select(_ => new List<string>())];
        for (int turn = 0; turn < Runs * commands.Length; turn++)
        {
            int index = (turn + (turn / commands.Length)) % commands.Length;
            lines[index].AddRange(commands[index].Succeed().OutputLines);
        }
        return [.. lines.Select(Summarise)];
    }

    public static double GeometricMean(IEnumerable<double> ratios) => Math.Exp(ratios.Average(Math.Log));

    public static double Median(double[] sorted) => (sorted[(sorted.Length - 1) / 2] + sorted[sorted.Length / 2]) / 2;

    private static Figures Summarise(List<string> lines) =>
        new(lines.Select(line => line.Split(' '))
            .GroupBy(words => words[0], words => double.Parse(words[1], CultureInfo.InvariantCulture))
            .ToDictionary(group => group.Key, group => Median([.. group.Order()])));
}
