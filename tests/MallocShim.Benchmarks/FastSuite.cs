using System.Text.Json;

namespace MallocShim.Benchmarks;

/// <summary>The fast policy beside glibc and the peers.</summary>
internal static class FastSuite
{
    private static readonly JsonSerializerOptions s_indented = new() { WriteIndented = true };

    /// <summary>Also writes <c>results.json</c> and <c>chart.svg</c> to <c>build/bench</c>.</summary>
    public static void Run(Plan plan)
    {
        var comparison =
            Comparison.Measure(plan, [.. Workload.Patterns, .. Workload.Programs], Contender.All(plan));
        if (comparison.Rows.Length == 0)
            return;

        comparison.PrintTimeAndMemory();
        comparison.Print("Page faults", "faults", "F0");
        PrintAgainstQuickest(comparison);
        PrintByKind(comparison);

        Chart.Save(Chart.Draw(comparison), "chart.svg");
        File.WriteAllText(Repository.PathTo("build", "bench", "results.json"), ToJson(comparison));
    }

    public static void RunStartUp(Plan plan)
    {
        Contender[] contenders = Contender.All(plan);
        Figures[] results =
            plan.Race(contenders.Select(contender => contender.Measure(new Command("/bin/true"), repeats: 200)));
        var table = new Table(
            $"/bin/true, median of {plan.Runs} times 200 runs",
            ["", "microseconds", "peak resident KiB", "page faults"]);
        foreach ((Contender contender, Figures own) in contenders.Zip(results))
        {
            table.Add(
                contender.Name, [$"{own.Seconds * 1e6:F0}", $"{own["mebibytes"] * 1024:F0}", $"{own["faults"]:F0}"]);
        }

        table.Print();
    }

    public static void RunScaling(Plan plan)
    {
        (int Threads, int Blocks)[] shapes =
        [
            (1, 500_000), (2, 500_000), (64, 500_000), (1, 5_000_000), (64, 5_000_000),
        ];
        Contender[] contenders = Contender.All(plan);
        Figures[] results = plan.Race(
            from contender in contenders
            from shape in shapes
            select contender.Run(new Command(Workload.Build("scaling.c"), $"{shape.Threads}", $"{shape.Blocks}")));

        var table = new Table(
            $"Wall-clock nanoseconds per call (resident overhead per live byte), median of {plan.Runs}",
            ["", "1 thread", "2 threads", "64 threads", "10 times the heap", "both", "speed-up with 2"]);
        foreach ((Contender contender, Figures[] own) in contenders.Zip(results.Chunk(shapes.Length)))
        {
            table.Add(
                contender.Name,
                [
                    .. own.Select(run => $"{run["nanoseconds"]:F2} ({run["overhead"]:F2})"),
                    $"{own[0]["nanoseconds"] / own[1]["nanoseconds"]:F2}",
                ]);
        }
        table.Print();
    }

    public static void RunLatency(Plan plan)
    {
        Contender[] contenders = Contender.All(plan);
        Figures[] results = plan.Race(contenders.Select(each => each.Run(new Command(Workload.Build("latency.c")))));
        var table = new Table(
            $"Microseconds for a free and a malloc, while another thread frees 1 GiB, median of {plan.Runs}",
            ["", "median", "99.99th percentile", "worst"]);
        foreach ((Contender contender, Figures own) in contenders.Zip(results))
            table.Add(
                contender.Name, [$"{own["median"] * 1e6:F2}", $"{own["rare"] * 1e6:F0}", $"{own["worst"] * 1e6:F0}"]);
        table.Print();

        table = new Table(
            $"Microseconds of processor time for the longest small pair in light traffic, median of {plan.Runs}",
            ["", .. contenders.Select(contender => contender.Name)]);
        foreach ((string name, string pattern) in new[] { ("a heap with holes", "holes"), ("1,000 threads", "crowd") })
        {
            Command job = new(Workload.Build("pauses.c"), pattern);
            results = plan.Race(contenders.Select(each => each.Run(job)));
            table.Add(name, results.Select(own => $"{own["worst"] * 1e6:F0}"));
        }
        table.Print();
    }

    /// <summary>What it costs to leave the profile on.</summary>
    public static void RunProfile(Plan plan)
    {
        Contender plain = Contender.Ours("fast") with { Name = "plain" };
        Contender[] all =
            [plain, .. Contender.OursWith(plan, "profiled", $"MALLOCSHIM_PROFILE={Scratch.NewPath("%p")}")];
        Comparison.Measure(plan with { SharesProcessor = true }, Workload.Programs, all)
            .Print("Seconds of a shared processor", "processor", "F3");
        Comparison.Measure(plan, Workload.Patterns, all).Print("Seconds", "seconds", "F3");
    }

    private static void PrintAgainstQuickest(Comparison comparison)
    {
        var table = new Table("Our time over that of the quickest peer", ["", "quickest peer", "ratio"]);
        int[] peers = [.. comparison.Contenders.Index().Where(each => !each.Item.IsOurs).Select(each => each.Index)];
        List<double> patternRatios = [];
        foreach ((string workload, Figures[] figures) in comparison.Rows)
        {
            int best = peers.MinBy(index => figures[index].Seconds);
            double ratio = figures[0].Seconds / figures[best].Seconds;
            table.Add(workload, [comparison.Contenders[best].Name, $"{ratio:F2}"]);
            if (Workload.Patterns.Any(pattern => pattern.Name == workload))
                patternRatios.Add(ratio);
        }
        if (patternRatios.Count > 0)
            table.Add("geometric mean of the patterns", ["", $"{Plan.GeometricMean(patternRatios):F2}"]);
        table.Print();
    }

    private static void PrintByKind(Comparison comparison)
    {
        var table = new Table(
            "Our time (peak memory) over each other allocator's, as a geometric mean",
            ["", .. comparison.Contenders.Skip(1).Select(contender => contender.Name)]);
        (string, Workload[])[] kinds =
        [
            ("patterns", Workload.Patterns),
            ("real programs", Workload.Programs),
            ("all", [.. Workload.Patterns, .. Workload.Programs]),
        ];
        foreach ((string name, Workload[] kind) in kinds)
        {
            var rows = comparison.Rows.IntersectBy(kind.Select(each => each.Name), row => row.Workload);
            Comparison part = comparison with { Rows = [.. rows] };
            if (part.Rows.Length > 0)
                table.Add(name, Enumerable.Range(1, part.Contenders.Length - 1).Select(
                    other => $"{part.MeanRatio("seconds", 0, other):F2} ({part.MeanRatio("mebibytes", 0, other):F2})"));
        }
        table.Print();
    }

    private static string ToJson(Comparison comparison) => JsonSerializer.Serialize(
        new
        {
            version = 1,
            runs = comparison.Runs,
            medians = comparison.Rows.ToDictionary(
                row => row.Workload,
                row =>
                    comparison.Contenders.Zip(row.Figures).ToDictionary(pair => pair.First.Name, pair => pair.Second)),
        },
        s_indented);
}
