using System.Text;
using System.Text.RegularExpressions;

namespace MallocShim.Cli.Symbols;

/// <summary>Shortens a long C++ or Rust name, and keeps the function's own name, which comes last.</summary>
internal static partial class ShortName
{
    private const string Gap = "...";

    /// <summary>Template arguments go first, from the innermost; then parameters; and then the outer scopes.</summary>
    public static string Of(string name, int longest = 60)
    {
        foreach ((char open, char close, int depth) in
            (ReadOnlySpan<(char, char, int)>)[('<', '>', 3), ('<', '>', 2), ('<', '>', 1), ('(', ')', 1)])
        {
            if (name.Length <= longest)
                return name;
            name = Emptied(name, open, close, depth);
        }

        int excess = name.Length + Gap.Length - longest;
        return name.Length <= longest ? name
            : name.IndexOf("::", excess, StringComparison.Ordinal) is >= 0 and var scope ? Gap + name[scope..]
            : name.LastIndexOf("::", StringComparison.Ordinal) is > 3 and var last ? Of(Gap + name[last..], longest)
            : name[..^excess] + Gap;
    }

    /// <summary>Empties the brackets at a depth. Rust's <c>&lt;Type as Trait&gt;</c> at the start is kept.</summary>
    private static string Emptied(string name, char open, char close, int emptiedDepth)
    {
        var kept = new StringBuilder();
        int depth = 0;
        foreach (ValueMatch match in Token().EnumerateMatches(name))
        {
            ReadOnlySpan<char> token = name.AsSpan(match.Index, match.Length);
            if (token is [var last] && last == close && depth > 0)
                depth--;
            if (depth < emptiedDepth)
                kept.Append(token);
            if (token is [var first] && first == open && match.Index > 0 && ++depth == emptiedDepth)
                kept.Append(Gap);
        }
        return kept.ToString();
    }

    // The brackets in the first four do not nest.
    [GeneratedRegex(@"operator(<=>|<<=?|>>=?|[<>]=?|->\*?)|->|\(\)|\(anonymous namespace\)|.", RegexOptions.Singleline)]
    private static partial Regex Token();
}
