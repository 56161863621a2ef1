namespace MallocShim.Benchmarks;

/// <summary>The median time and peak memory of each contender on each workload.</summary>
internal sealed record Comparison(int Runs, Contender[] Contenders, (string Workload, Figures[] Figures)[] Rows)
{
    public static Comparison Measure(Plan plan, IEnumerable<Workload> workloads, Contender[] contenders) =>
        new(plan.Runs, contenders, [.. workloads.Where(workload => plan.Wants(workload.Name)).Select(workload =>
        {
            Command job = workload.Prepare();
            return (workload.Name, plan.Race(contenders.Select(contender => contender.Measure(job))));
        })]);

    /// <summary>A contender's figure over the yardstick's, as a geometric mean over the workloads.</summary>
    public double MeanRatio(string figure, int contender, int yardstick) =>
        Plan.GeometricMean(Rows.Select(row => row.Figures[contender][figure] / row.Figures[yardstick][figure]));

    /// <summary>Prints one figure, with its ratio to that of the first contender.</summary>
    public void Print(string title, string figure, string format)
    {
        if (Rows.Length == 0)
            return;

        var table = new Table(
            $"{title} (ratio to {Contenders[0].Name}), median of {Runs}",
            ["", .. Contenders.Select(contender => contender.Name)]);
        foreach ((string workload, Figures[] figures) in Rows)
        {
            table.Add(workload, figures.Select((own, index) =>
                own[figure].ToString(format, null) + (index == 0 ? "" : $" ({own[figure] / figures[0][figure]:F2})")));
        }
        table.Add("geometric mean", Contenders.Select((_, index) => $"{MeanRatio(figure, index, 0):F2}"));
        table.Print();
    }

    public void PrintTimeAndMemory()
    {
        Print("Seconds", "seconds", "F3");
        Print("Peak resident MiB", "mebibytes", "F1");
    }
}
