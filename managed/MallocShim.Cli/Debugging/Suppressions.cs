using System.Text.RegularExpressions;
using MallocShim.Cli.Profiles;

namespace MallocShim.Cli.Debugging;

/// <summary>
/// The reports that a user does not want. Each line of their file is a kind, a colon and a pattern, and means what a
/// line of LeakSanitizer's does.
/// </summary>
internal sealed class Suppressions
{
    public const string Leak = "leak";

    private const string AnyKind = "any";

    private static readonly string[] s_kinds = [Leak, .. Mistake.Kinds, AnyKind];

    private readonly List<(string Kind, Regex Pattern)> _rules = [];

    public static Suppressions Read(IEnumerable<string> paths)
    {
        var all = new Suppressions();
        foreach (string path in paths)
        {
            if (!File.Exists(path))
            {
                throw new UserError(
                    $"cannot read '{path}': {(Directory.Exists(path) ? "it is a folder" : "there is no such file")}.");
            }

            foreach ((int index, string line) in File.ReadLines(path).Select(line => line.Trim()).Index())
            {
                if (line is not ("" or ['#', ..]))
                    all._rules.Add(Parse(line, $"{path}:{index + 1}"));
            }
        }
        return all;
    }

    /// <summary>Whether a rule of this kind matches a function, source file or object of any of the frames.</summary>
    public bool Cover(string kind, IEnumerable<Frame> frames, FrameNames names)
    {
        IEnumerable<string> texts = frames.SelectMany(frame => names.PlacesOf(frame)
            .SelectMany(place => (string?[])[place.Function, place.File]).Append(frame.File.Path).OfType<string>());
        return _rules.Exists(rule => (rule.Kind == kind || rule.Kind == AnyKind) && texts.Any(rule.Pattern.IsMatch));
    }

    private static (string Kind, Regex Pattern) Parse(string line, string place)
    {
        const int LongestLine = 1000, LongestQuote = 80;
        string start = $"{place}: '{line[..Math.Min(line.Length, LongestQuote)]}'";
        string[] parts = line.Split(':', 2, StringSplitOptions.TrimEntries);
        if (parts is not [var kind, var pattern] || !s_kinds.Contains(kind))
        {
            throw new UserError(
                $"{start} does not start with a kind and a colon, as in leak:my_function. "
                    + $"The kinds are {string.Join(", ", s_kinds)}.");
        }

        if (pattern.Trim('^', '$').Length == 0 || line.Length > LongestLine)
            throw new UserError($"{start} needs a pattern after the colon, in a line of up to {LongestLine} letters.");

        // A pattern matches anywhere in a name, unless ^ or $ ties it to an end. A star matches any text.
        string body = string.Join(".*", pattern.TrimStart('^').TrimEnd('$').Split('*').Select(Regex.Escape));
        string anchored = (pattern[0] == '^' ? "^" : "") + body + (pattern[^1] == '$' ? "$" : "");
        return (kind, new Regex(anchored, RegexOptions.NonBacktracking));
    }
}
