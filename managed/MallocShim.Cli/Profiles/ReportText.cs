namespace MallocShim.Cli.Profiles;

/// <summary>The whole report as text: where the memory is, which code holds it, and what to make of that.</summary>
internal static class ReportText
{
    public static void Write(ProfileReport report, TextWriter output, bool withSizeClasses = false)
    {
        List<ResultTable> tables = [];
        if (report.Resident is { } census)
        {
            tables.Add(CensusTables.Split(report, census, DateTimeOffset.UtcNow));
            if (withSizeClasses)
                tables.Add(CensusTables.SizeClasses(census));
        }

        if (report.Growing.Length > 0)
            tables.Add(SiteTables.OfGrowing(report));
        string since = report.Base is { } earlier
            ? $"; growth in the {Units.Period(earlier.PeriodSeconds)} since {earlier.Path}"
            : "";
        Terminal.Write(report.Title() + since, [.. tables, .. report.ToTables()], output);
        string[] notes = [.. report.Notes.Append(report.WrappersInWords()).OfType<string>()];
        if (notes.Length > 0)
            output.WriteLine();
        foreach (string note in notes)
            output.WriteLine(Terminal.Printable(note));
    }
}
