namespace MallocShim.Benchmarks;

/// <summary>
/// What it costs to record a real program and to replay it, and a replay's memory as its trace gets longer.
/// </summary>
internal static class TraceSuite
{
    private static string Tool => Repository.Dist("mallocshim");

    public static void Run(Plan plan)
    {
        var table = new Table(
            $"Seconds (ratio to the plain run), median of {plan.Runs}",
            ["", "plain", "recording", "replay, best fit"]);
        foreach (Workload workload in Workload.Programs.Where(workload => plan.Wants(workload.Name)))
        {
            Command job = workload.Prepare();
            Figures[] results = plan.Race(
                ((Command[])[job, Recording(job, Scratch.NewPath("timed")), Replaying(job)])
                    .Select(each => Contender.Glibc.Measure(each)));
            table.Add(
                workload.Name, results.Select(own => $"{own.Seconds:F3} ({own.Seconds / results[0].Seconds:F2})"));
        }
        table.Print();

        int[] rounds = [200_000, 2_000_000];
        table = new Table(
            $"A replay of one live set, median of {plan.Runs}", ["replacements", "seconds", "peak resident MiB"]);
        Figures[] replays = plan.Race(rounds.Select(count =>
            Contender.Glibc.Measure(
                Replaying(
                    new Command("perl", "-e", $"my @live; $live[$_ % 10000] = ['x' x ($_ % 500)] for 1 .. {count}")))));
        foreach ((int count, Figures own) in rounds.Zip(replays))
            table.Add($"{count:N0}", [$"{own.Seconds:F3}", $"{own["mebibytes"]:F1}"]);
        table.Print();
    }

    private static Command Recording(Command job, string trace) =>
        job with { Program = Tool, Arguments = ["record", "--output", trace, "--", job.Program, .. job.Arguments] };

    /// <summary>Records the job, and gives the command that replays its busiest process.</summary>
    private static Command Replaying(Command job)
    {
        string folder = Scratch.NewFolder();
        Recording(job, Path.Combine(folder, "trace")).Succeed();
        return new Command(
            Tool,
            "replay",
            "--policies",
            "best-fit",
            new DirectoryInfo(folder).GetFiles().MaxBy(file => file.Length)!.FullName);
    }
}
