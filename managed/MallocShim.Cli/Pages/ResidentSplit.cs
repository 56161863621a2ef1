using MallocShim.Cli.Profiles;

namespace MallocShim.Cli.Pages;

/// <summary>The report's table of resident memory, and the bytes of each of its rows.</summary>
internal sealed record ResidentSplit(ResultTable Table, long[] Bytes)
{
    /// <summary>A page may be read long after it is made, so it dates its figures by the run alone.</summary>
    public static ResidentSplit Of(ProfileReport report, Census census)
    {
        ResultTable table = CensusTables.Split(report, census, DateTimeOffset.UnixEpoch);
        return new(
            report.State == "exited"
                ? table
                : table with { Title = $"{table.Title}, measured {Units.Period(census.Seconds)} into the run" },
            [
                census.LiveBytes, census.RoundingBytes, census.PinnedBytes, census.KeptBytes, census.TablesBytes,
                census.OutsideBytes ?? 0,
            ]);
    }
}
