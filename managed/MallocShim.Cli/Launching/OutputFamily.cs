using System.Text.RegularExpressions;

namespace MallocShim.Cli.Launching;

/// <summary>The traces or profiles of one command: a file for its first process, and one for each other.</summary>
internal static partial class OutputFamily
{
    /// <summary>Whether a path names a regular file that the library wrote.</summary>
    public static bool IsOutput(string path)
    {
        if (RegularFile.At(path) == null)
            return false;
        using var reader = new BinaryReader(File.OpenRead(path));
        return reader.ReadBytes(3) is [0x89, (byte)'M', (byte)'S'];
    }

    /// <summary>
    /// The files that have this one's name with the ending of another process, or of another copy of the library,
    /// largest first.
    /// </summary>
    public static string[] ChildrenOf(string path)
    {
        string prefix = Path.GetFileName(path) + ".";
        IEnumerable<FileInfo> neighbours = new FileInfo(path).Directory is { Exists: true } folder
            ? folder.EnumerateFiles("*", new EnumerationOptions { AttributesToSkip = 0 })
            : [];
        return [.. neighbours
            .Where(file =>
                file.Name.StartsWith(prefix, StringComparison.Ordinal)
                    && Ending().IsMatch(file.Name.AsSpan(prefix.Length)))
            .Where(file => IsOutput(file.FullName))
            .OrderByDescending(file => file.Length)
            .Select(file => $"{path}.{file.Name[prefix.Length..]}")];
    }

    /// <summary>The other files of a file's family, whichever of them it is. Those out of reach are left out.</summary>
    public static string[] RelativesOf(string path)
    {
        try
        {
            string first = DottedEnding().Replace(path, "");
            string[] family = first != path && IsOutput(first) ? [first, .. ChildrenOf(first)] : ChildrenOf(path);
            return [.. family.Where(other => other != path)];
        }
        catch (Exception error) when (UserError.Covers(error))
        {
            return [];
        }
    }

    /// <summary>The library leaves other processes' files alone, so those of an earlier run must go first.</summary>
    public static void Delete(string path)
    {
        foreach (string earlier in ChildrenOf(path).Append(path).Where(IsOutput))
            File.Delete(earlier);
    }

    [GeneratedRegex(@"^(copy([0-9]+\.)?)?[0-9]+$")]
    private static partial Regex Ending();

    [GeneratedRegex(@"\.(copy([0-9]+\.)?)?[0-9]+$")]
    private static partial Regex DottedEnding();
}
