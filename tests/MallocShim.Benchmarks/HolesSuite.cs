namespace MallocShim.Benchmarks;

/// <summary>Shows that no policy scans: the cost of a call with few free blocks and with many.</summary>
internal static class HolesSuite
{
    public static void Run(Plan plan)
    {
        var table = new Table(
            $"Nanoseconds per call by the number of free blocks, median of {plan.Runs}",
            ["", "10,000", "1,000,000", "ratio"]);
        foreach ((string name, string macro) in CourseSuite.Contenders)
        {
            string program = CourseSuite.Build("holes", macro);
            double[] costs = [.. plan.Race([new Command(program, "10000"), new Command(program, "1000000")])
                .Select(figures => figures["nanoseconds"])];
            table.Add(name, [$"{costs[0]:F1}", $"{costs[1]:F1}", $"{costs[1] / costs[0]:F2}"]);
        }
        table.Print();
    }
}
