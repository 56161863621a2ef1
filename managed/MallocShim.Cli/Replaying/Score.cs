namespace MallocShim.Cli.Replaying;

/// <summary>A policy's mean over the traces that allocate. Null if it failed a request in any.</summary>
internal sealed record PolicyScore(string Policy, double? MeanUtilisation);

/// <summary>The result of <c>replay</c> on several traces, in the shape of its JSON.</summary>
internal sealed record Score(int Version, Replay[] Traces, PolicyScore[] Results)
{
    /// <summary>As in the malloc lab, each trace counts the same, whatever its size.</summary>
    public static Score Of(Replay[] replays) => new(
        1,
        replays,
        [
            .. replays.SelectMany(replay => replay.Results).GroupBy(result => result.Policy).Select(results =>
                new PolicyScore(
                    results.Key,
                    results.Any(result => result.Failed > 0) ? null : results.Average(result => result.Utilisation))),
        ]);

    public ResultTable ToTable() => new(
        $"Over {Traces.Length} {(Traces.Length == 1 ? "trace" : "traces")}:",
        ["policy", "mean utilisation"],
        [.. Results.Select(result => (string[])[result.Policy, Units.Share(result.MeanUtilisation)])],
        []);
}
