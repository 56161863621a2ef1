namespace MallocShim.Cli.Traces;

internal static class TraceFamily
{
    /// <summary>The traces that have this one's name with a dot and a process id added, largest first.</summary>
    public static string[] ChildrenOf(string path)
    {
        string prefix = Path.GetFileName(path) + ".";
        IEnumerable<FileInfo> neighbours =
            new FileInfo(path).Directory!.EnumerateFiles("*", new EnumerationOptions { AttributesToSkip = 0 });
        return [.. neighbours
            .Where(file =>
                file.Name.StartsWith(prefix, StringComparison.Ordinal)
                    && uint.TryParse(file.Name.AsSpan(prefix.Length), out _))
            .Where(file => BinaryTraceReader.IsTrace(file.FullName))
            .OrderByDescending(file => file.Length)
            .Select(file => $"{path}.{file.Name[prefix.Length..]}")];
    }
}
