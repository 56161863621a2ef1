namespace MallocShim.Cli.Comparing;

/// <summary>One allocator's runs. Its figures are null if a run failed, or where it cannot give them.</summary>
internal sealed record ContenderResult(string Name, string? Failure, double[] Seconds)
{
    public double? MedianSeconds { get; init; }

    /// <summary>Whether the runs cannot tell its time from libc's.</summary>
    public bool? WithinNoise { get; init; }

    public long? PeakResidentBytes { get; init; }

    public long? PeakLiveBytes { get; init; }

    public long? PeakHeapBytes { get; init; }

    public double? FreeShare { get; init; }

    public double? Scatter { get; init; }

    /// <summary>The requests to the courses' functions, which choose their own policy.</summary>
    public long? CourseRequests { get; init; }
}

/// <summary>The result of <c>compare</c>, in the shape of its JSON. The first result is libc's.</summary>
internal sealed record Comparison(int Version, string[] Command, int Runs, ContenderResult[] Results)
{
    private const string CourseNote =
        "The command calls functions such as ff_malloc, which keep their own policy in every row. "
        + "To compare policies on those calls, use record and then replay.";

    /// <summary>
    /// The first round is not timed: it warms the caches, and counts the calls. In the others the contenders take
    /// turns, each round starting one later, so that a noisy spell hits them all. A contender stops at its first
    /// failure.
    /// </summary>
    public static Comparison Measure(Runner runner, Contender[] contenders, int runs, Action<double> reportProgress)
    {
        List<Measurement>[] measurements = [.. contenders.Select(_ => new List<Measurement>())];
        var reports = new HeapReport?[contenders.Length];
        int turns = (runs + 1) * contenders.Length;
        for (int turn = 0; turn < turns; turn++)
        {
            (int round, int place) = Math.DivRem(turn, contenders.Length);
            int index = (round + place) % contenders.Length;
            if (measurements[index] is not [.., { Failure: not null }])
            {
                measurements[index].Add(
                    round == 0 && contenders[index].IsOurs
                        ? runner.Observe(contenders[index], out reports[index])
                        : runner.Run(contenders[index]));
            }

            reportProgress((turn + 1.0) / turns);
        }

        ContenderResult[] results =
            [.. contenders.Select((contender, index) => Summarise(contender, measurements[index], reports[index]))];
        for (int index = 1; index < results.Length && results[0].Failure == null; index++)
        {
            if (results[index] is { Failure: null } result)
                results[index] = result with { WithinNoise = Timings.AreAlike(result.Seconds, results[0].Seconds) };
        }

        return new Comparison(1, runner.Command.Words, runs, results);
    }

    public ResultTable ToTable() => new(
        $"{string.Join(' ', Command)} (median of {Runs} {(Runs == 1 ? "run" : "runs")})",
        ["allocator", "time", "spread", $"vs {Results[0].Name}", "peak RSS", "peak heap", "free share", "scatter"],
        [.. Results.Select(RowFor)],
        [
            .. Results.Where(result => result.Failure != null)
                .Select(result => $"Under {result.Name}, the command {result.Failure}"),
            .. Results.Where(result => result.WithinNoise == true).Select(result => result.Name).ToArray()
                is [_, ..] names
                ?
                [
                    $"The difference in time from {Results[0].Name} is inside the noise for: "
                        + $"{string.Join(", ", names)}.",
                ]
                : (string[])[],
            .. Results.Any(result => result.CourseRequests > 0) ? [CourseNote] : (string[])[],
            "Spread = (slowest - quickest) / median.",
            Results.Any(result => result.PeakHeapBytes != null)
                ? Units.Legend
                : "No process reported on its heap: only one that calls exit or returns from main does.",
        ]);

    private static ContenderResult Summarise(Contender contender, List<Measurement> measurements, HeapReport? report)
    {
        Measurement[] timed = [.. measurements.Skip(1).Where(run => run.Failure == null)];
        var result =
            new ContenderResult(contender.Name, measurements[^1].Failure, [.. timed.Select(run => run.Seconds)]);
        return result.Failure != null ? result : result with
        {
            MedianSeconds = Timings.Median(result.Seconds),
            PeakResidentBytes = (long)Timings.Median(timed.Select(run => (double)run.PeakResidentBytes)),
            PeakLiveBytes = report?.PeakLiveBytes,
            PeakHeapBytes = report?.PeakHeapBytes,
            FreeShare = report?.AtPeak.FreeShare,
            Scatter = report?.AtPeak.Scatter,
            CourseRequests = report?.CourseRequests.Values.Sum(),
        };
    }

    private string[] RowFor(ContenderResult result) =>
    [
        result.Name,
        .. result.MedianSeconds is { } median
            ? [Units.Seconds(median), $"{100 * (result.Seconds.Max() - result.Seconds.Min()) / median:F0}%"]
            : (string[])
            [
                result.Failure!.StartsWith("timed out", StringComparison.Ordinal) ? "timed out" : "failed",
                Units.Unknown,
            ],
        result.MedianSeconds / Results[0].MedianSeconds is { } ratio ? $"{ratio:F2}x" : Units.Unknown,
        Units.Bytes(result.PeakResidentBytes),
        Units.Bytes(result.PeakHeapBytes),
        Units.Share(result.FreeShare),
        Units.Share(result.Scatter),
    ];
}
