using System.Globalization;
using System.Text.RegularExpressions;
using MallocShim.Cli.Profiles;

namespace MallocShim.Cli.Debugging;

/// <summary>A line of the guard's report that gives a frame as a file and an address.</summary>
/// <param name="Start">All before the file: a log's own prefix, the indent and the frame's number.</param>
/// <param name="Frame">What the line gives.</param>
internal sealed partial record FrameLine(string Start, Frame Frame)
{
    /// <summary>Null for any other line.</summary>
    public static FrameLine? Parse(string line)
    {
        if (!line.Contains("+0x", StringComparison.Ordinal) || Form().Match(line) is not { Success: true } match)
            return null;

        var file = new CodeFile(match.Groups["file"].Value, match.Groups["id"].Value, 0, 0) { IsUndated = true };
        ulong address = ulong.Parse(match.Groups["address"].ValueSpan, NumberStyles.AllowHexSpecifier, null);
        return new FrameLine(match.Groups["start"].Value, new Frame(file.ByFormerName(), address));
    }

    // A log may hold any text, and without backtracking the time follows a line's length.
    [
        GeneratedRegex(
            @"^(?<start>(.*?\s)??#[0-9]{1,2} )(?<file>.+)\+0x(?<address>[0-9a-f]{1,16})"
                + @"( \(build id (?<id>[0-9a-f]+)\))?\s*$",
            RegexOptions.NonBacktracking),
    ]
    private static partial Regex Form();
}
