namespace MallocShim.Benchmarks;

/// <summary>What it costs to check real programs: by samples, in every block, and by Valgrind.</summary>
internal static class DebugSuite
{
    private const string Memory = "mebibytes";

    public static void Run(Plan plan)
    {
        if (!Command.IsInstalled("valgrind"))
            throw new FileNotFoundException("valgrind is not installed, and the benchmark runs it.");

        Contender plain = Contender.Ours("fast") with { Name = "plain" };
        string log = $"MALLOCSHIM_GUARD_LOG={Scratch.NewPath("%p")}";
        Contender[] sampling = Contender.OursWith(plan, "one in 10,000", "MALLOCSHIM_GUARD=10000", log);
        Contender[] checking = Contender.OursWith(plan, "debug", "MALLOCSHIM_GUARD=debug", log);
        Plan sharing = plan with { SharesProcessor = true };
        Comparison.Measure(sharing, Workload.Programs, [plain, .. sampling])
            .Print("Seconds of a shared processor", "processor", "F3");
        if (checking.Length > 1)
            Comparison.Measure(sharing, Workload.Programs, checking).Print("The same", "processor", "F3");

        var ours = Comparison.Measure(plan, Workload.Programs, [plain, checking[0]]);
        var valgrind =
            Comparison.Measure(plan with { Runs = 1 }, Workload.Programs.Select(UnderValgrind), [Contender.Glibc]);
        Row[] rows =
        [
            .. ours.Rows.Zip(
                valgrind.Rows,
                (own, slow) => new Row(own.Workload, own.Figures[0], own.Figures[1], slow.Figures[0])),
        ];
        if (rows.Length == 0)
            return;

        Print($"Seconds, median of {plan.Runs}; Valgrind ran once", rows, "seconds", "F3");
        Print("Peak resident MiB", rows, Memory, "F1");
        PrintRatios(rows);
        PrintCostOfLeaks(plan);
    }

    /// <summary>
    /// The search runs in the command, so this times the command. A job that loses blocks exits with 1.
    /// </summary>
    private static void PrintCostOfLeaks(Plan plan)
    {
        // These words take the place of variables, between two calls of env.
        string[] debug =
            ["sh", "-c", "\"$@\" 2>/dev/null; test $? -le 1", "sh", Repository.Dist("mallocshim"), "debug"];
        Contender[] both = [new("debug", [.. debug, "--", "env"]), new("--leaks", [.. debug, "--leaks", "--", "env"])];
        Comparison.Measure(plan, Workload.Programs, both).Print("Seconds of the whole command", "seconds", "F3");
    }

    private static Workload UnderValgrind(Workload workload) => new(workload.Name, () =>
    {
        Command job = workload.Prepare();
        return job with
        {
            Program = "valgrind",
            Arguments = ["--quiet", "--trace-children=yes", job.Program, .. job.Arguments],
        };
    });

    private static void Print(string title, Row[] rows, string figure, string format)
    {
        var table = new Table(title, ["", "plain", "debug", "Valgrind"]);
        foreach (Row row in rows)
        {
            Figures[] all = [row.Plain, row.Debug, row.Valgrind];
            table.Add(row.Name, all.Select(own => own[figure].ToString(format, null)));
        }
        table.Print();
    }

    private static void PrintRatios(Row[] rows)
    {
        (string Heading, Func<Row, double> Of)[] ratios =
        [
            ("time, debug / plain", row => row.Debug.Seconds / row.Plain.Seconds),
            ("time, debug / Valgrind", row => row.Debug.Seconds / row.Valgrind.Seconds),
            ("memory, debug / plain", row => row.Debug[Memory] / row.Plain[Memory]),
        ];
        var table = new Table("Ratios", ["", .. ratios.Select(ratio => ratio.Heading)]);
        foreach (Row row in rows)
            table.Add(row.Name, ratios.Select(ratio => $"{ratio.Of(row):F2}"));
        table.Add("geometric mean", ratios.Select(ratio => $"{Plan.GeometricMean(rows.Select(ratio.Of)):F2}"));
        table.Print();
    }

    private sealed record Row(string Name, Figures Plain, Figures Debug, Figures Valgrind);
}
