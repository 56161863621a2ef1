namespace MallocShim.Benchmarks;

/// <summary>Resident memory in the situations of <c>resident.c</c>. It hardly varies, so each runs once.</summary>
internal static class MemorySuite
{
    private const string OverTime = "bursts";

    private static readonly (string Pattern, string Label)[] s_situations =
    [
        ("sparse-table", "A 512 MiB table with 2 MiB touched"),
        ("untouched", "1,000 untouched blocks of 512 KiB, after 20 MiB of data"),
        ("repeated-calloc", "The peak of 200 sparse tables of 64 MiB, one by one"),
        ("idle-pool", "64 idle threads with nothing live, after malloc_trim"),
        ("light-threads", "1,000 threads with 12 MiB live"),
        ("survivors", "10 MiB of survivors among 200, after malloc_trim"),
        ("idle-owner", "200 MiB that another thread freed, in a shuffled order"),
        ("shifting-sizes", "20 MiB of survivors, one or more on each page, of sizes that shift"),
        (OverTime, "Nothing live, 12 s of light traffic after three bursts"),
    ];

    /// <summary>Also writes <c>memory.svg</c> to <c>build/bench</c>.</summary>
    public static void Run(Plan plan)
    {
        Contender[] contenders = Contender.All(plan);
        var table = new Table("Resident MiB", ["", .. contenders.Select(contender => contender.Name)]);
        foreach ((string pattern, string label) in s_situations.Where(each => plan.Wants(each.Pattern)))
        {
            var job = new Command(Workload.Build("resident.c"), pattern);
            Figures[] results = (plan with { Runs = 1 }).Race(contenders.Select(contender => contender.Run(job)));
            table.Add(label, results.Select(own => $"{own["mebibytes"]:F0}"));
            if (pattern == OverTime)
                Chart.Save(MemoryChart.Draw(contenders, results), "memory.svg");
        }
        table.Print();
    }
}
