namespace MallocShim.Cli;

/// <summary>How figures are written in a table.</summary>
internal static class Units
{
    public const string Unknown = "-";

    public const string Legend =
        "At the peak of live bytes: free share = free / heap; scatter = 1 - largest free block / all free.";

    public static string Bytes(long? bytes) => bytes switch
    {
        null => Unknown,
        < 0 and > long.MinValue => $"-{Bytes(-bytes)}",
        < 1 << 10 => $"{bytes} B",
        < 1 << 20 => $"{bytes / 1024.0:F1} KiB",
        < 1 << 30 => $"{bytes / 1024.0 / 1024:F1} MiB",
        _ => $"{bytes / 1024.0 / 1024 / 1024:F2} GiB",
    };

    public static string Count(long count, string thing) => count == 1 ? $"1 {thing}" : $"{count} {thing}s";

    public static string Seconds(double seconds) => seconds < 1 ? $"{seconds * 1000:F1} ms" : $"{seconds:F3} s";

    /// <summary>A length of time that may be days, where <see cref="Seconds"/> is for a measurement.</summary>
    public static string Period(double? seconds) => seconds switch
    {
        null => Unknown,
        < 120 => $"{seconds:F1} s",
        < 120 * 60 => $"{seconds / 60:F0} min",
        < 48 * 3600 => $"{seconds / 3600:F1} h",
        _ => $"{seconds / 3600 / 24:F1} days",
    };

    public static string Share(double? share) => share == null ? Unknown : $"{share:F3}";
}
