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

    public static string Share(double? share) => share == null ? Unknown : $"{share:F3}";
}
