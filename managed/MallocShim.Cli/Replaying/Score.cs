namespace MallocShim.Cli.Replaying;

/// <summary>A policy's mean over the traces that allocate and are not left out. Null if there is none.</summary>
internal sealed record PolicyScore(string Policy, double? MeanUtilisation);

/// <summary>The result of <c>replay</c> on several traces, in the shape of its JSON.</summary>
internal sealed record Score(int Version, Replay[] Traces, PolicyScore[] Results, string[] LeftOut)
{
    /// <summary>
    /// As in the malloc lab, each trace counts the same, whatever its size. One in which the machine refused a request
    /// counts for no policy, so that all means are over the same traces.
    /// </summary>
    public static Score Of(Replay[] replays) => new(
        1,
        replays,
        [
            .. from replay in replays
               from result in replay.Results
               group WasRefused(replay) ? null : result.Utilisation by result.Policy into shares
               select new PolicyScore(shares.Key, shares.Average()),
        ],
        [.. replays.Where(WasRefused).Select(replay => replay.Trace)]);

    public ResultTable ToTable() => new(
        Title(),
        ["policy", "mean utilisation"],
        [.. Results.Select(result => (string[])[result.Policy, Units.Share(result.MeanUtilisation)])],
        []);

    private static bool WasRefused(Replay replay) => replay.Results.Any(result => result.Failed > 0);

    private string Title()
    {
        int counted = Traces.Length - LeftOut.Length;
        string without = LeftOut.Length > 0 ? $", without {string.Join(", ", LeftOut)}" : "";
        return $"Over {counted} {(counted == 1 ? "trace" : "traces")}{without}:";
    }
}
