namespace MallocShim.Library.Tests;

/// <summary>The symbols of the built libraries, and the lists of what they should export.</summary>
internal static class Symbols
{
    private static readonly string s_list = Repository.PathTo("native", "exports.txt");

    /// <summary>The symbols of a file in <c>dist</c> that pass one of <c>nm</c>'s filters.</summary>
    public static IEnumerable<string> Of(string file, string filter) =>
        new Command(
            "nm",
            file.EndsWith(".so", StringComparison.Ordinal) ? "--dynamic" : "--extern-only",
            filter,
            Repository.Dist(file))
            .Succeed().OutputLines.Where(line => !line.EndsWith(':')).Select(line => line.Split(' ')[^1]);

    public static IEnumerable<string> ListedUnder(string header) => Listed(s_list, section => section == header);

    /// <summary>The headers' sections, and the one that this library alone has.</summary>
    public static IEnumerable<string> ListedFor(string library, string? list = null) =>
        Listed(list ?? s_list, name =>
            (library, name) is ("libmallocshim", "libc" or "glibc") or ("libmymalloc", "memgrind")
                || name.EndsWith(".h", StringComparison.Ordinal));

    private static IEnumerable<string> Listed(string list, Func<string, bool> wanted)
    {
        string section = "";
        foreach (string line in File.ReadLines(list))
        {
            if (line.StartsWith('['))
                section = line.Trim('[', ']');
            else if (line.Length > 0 && line[0] != '#' && wanted(section))
                yield return line;
        }
    }
}
