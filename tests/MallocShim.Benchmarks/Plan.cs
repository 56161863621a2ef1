using System.Diagnostics;
using System.Globalization;
using System.Numerics;

namespace MallocShim.Benchmarks;

/// <summary>The medians of a command's figures, by name.</summary>
internal sealed class Figures(Dictionary<string, double> medians) : Dictionary<string, double>(medians)
{
    public double Seconds => this["seconds"];
}

/// <summary>How to measure: how often, which workloads, and which other libraries.</summary>
internal sealed record Plan(int Runs, string Filter, Contender[] Guests)
{
    /// <summary>
    /// Whether the contenders run at once on one processor. Any noise then hits them alike, so their processor times
    /// can show a difference of a few percent. It suits only programs with one thread.
    /// </summary>
    public bool SharesProcessor { get; init; }

    public bool Wants(string workload) => workload.Contains(Filter, StringComparison.OrdinalIgnoreCase);

    /// <summary>
    /// Runs the contenders in turn, round after round, so that a noisy spell hits them all. Each round starts one
    /// contender later. Each prints lines of "name value".
    /// </summary>
    public Figures[] Race(IEnumerable<Command> contenders)
    {
        Command[] commands = [.. SharesProcessor ? contenders.Select(OnFirstProcessor) : contenders];
        List<string>[] lines = [.. commands.Select(_ => new List<string>())];
        void Run(int index) => lines[index].AddRange(commands[index].Succeed().OutputLines);
        for (int round = 0; round < Runs; round++)
        {
            IEnumerable<int> order = Enumerable.Range(round, commands.Length).Select(turn => turn % commands.Length);
            if (SharesProcessor)
                Task.WaitAll(order.Select(index => Task.Run(() => Run(index))));
            else
                order.ToList().ForEach(Run);
        }
        return [.. lines.Select(Summarise)];
    }

    public static double GeometricMean(IEnumerable<double> ratios) => Math.Exp(ratios.Average(Math.Log));

    public static double Median(double[] sorted) => (sorted[(sorted.Length - 1) / 2] + sorted[sorted.Length / 2]) / 2;

    private static Command OnFirstProcessor(Command command)
    {
        using var self = Process.GetCurrentProcess();
        int first = OperatingSystem.IsLinux() ? BitOperations.TrailingZeroCount(self.ProcessorAffinity) : 0;
        string[] arguments = ["--cpu-list", $"{first}", command.Program, .. command.Arguments];
        return command with { Program = "taskset", Arguments = arguments };
    }

    private static Figures Summarise(List<string> lines) =>
        new(lines.Select(line => line.Split(' '))
            .GroupBy(words => words[0], words => double.Parse(words[1], CultureInfo.InvariantCulture))
            .ToDictionary(group => group.Key, group => Median([.. group.Order()])));
}
