using System.Text.RegularExpressions;

namespace MallocShim.Cli.Checking.Building;

/// <summary>A quick guess at what a C file defines, which saves compiling all of a student's files.</summary>
internal static partial class SourceText
{
    public static HashSet<string> FunctionsIn(string text) => NamesOf(Function(), text);

    public static HashSet<string> VariablesIn(string text) => NamesOf(Variable(), text);

    public static HashSet<string> MacrosIn(string text) => NamesOf(Macro(), text);

    private static HashSet<string> NamesOf(Regex definition, string text) =>
        [.. definition.Matches(Comment().Replace(text, " ")).Select(match => match.Groups["name"].Value)];

    [GeneratedRegex(@"/\*([^*]|\*+[^*/])*\*+/|//[^\n]*", RegexOptions.NonBacktracking)]
    private static partial Regex Comment();

    [GeneratedRegex(@"(\*|\w\s)\s*\(?(?<name>\w+)\)?\s*\([^;{}()]*\)\s*\{", RegexOptions.NonBacktracking)]
    private static partial Regex Function();

    [GeneratedRegex(@"^\w[\w \t*]*[ \t*](?<name>\w+)\s*[=;\[]", RegexOptions.Multiline | RegexOptions.NonBacktracking)]
    private static partial Regex Variable();

    [GeneratedRegex(@"#\s*define\s+(?<name>\w+)", RegexOptions.NonBacktracking)]
    private static partial Regex Macro();
}
