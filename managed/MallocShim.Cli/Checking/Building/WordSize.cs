using System.Text.RegularExpressions;

namespace MallocShim.Cli.Checking.Building;

/// <summary>The malloc lab is built with 32 bits in some years and 64 in others, and no sign of it is sure.</summary>
internal static partial class WordSize
{
    /// <summary>What the makefile beside a solution says; or else 32 for the classic kit, which has a team.</summary>
    public static int LikelyFor(IEnumerable<string> sources)
    {
        foreach (string source in sources)
        {
            string text = File.ReadAllText(source);
            if (!text.Contains("mm_init", StringComparison.Ordinal) && !Team().IsMatch(text))
                continue;

            string makefile = Path.Combine(Path.GetDirectoryName(Path.GetFullPath(source))!, "Makefile");
            if (File.Exists(makefile) && Flag().Match(File.ReadAllText(makefile)) is { Success: true } flag)
                return flag.Value.EndsWith("32", StringComparison.Ordinal) ? 32 : 64;
            if (Team().IsMatch(text))
                return 32;
        }
        return 64;
    }

    [GeneratedRegex(@"^[^#\n]*\s-m(32|64)\b", RegexOptions.Multiline)]
    private static partial Regex Flag();

    [GeneratedRegex(@"^\s*team_t\s+team\b", RegexOptions.Multiline)]
    private static partial Regex Team();
}
