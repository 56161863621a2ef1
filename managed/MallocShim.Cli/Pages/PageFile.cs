using System.Text.RegularExpressions;

namespace MallocShim.Cli.Pages;

/// <summary>
/// Joins a page's parts into one self-contained file. The data goes in as JSON, and the scripts set the user's words
/// only as text.
/// </summary>
internal static partial class PageFile
{
    public static void Save(string path, string name, string json)
    {
        // All pages share their first lines, which forbid loading anything.
        // The data goes in last, so that nothing in it is taken for a place to fill.
        File.WriteAllText(path, Resources.Read("head.html") + Resources.Read($"{name}.html")
            .Replace("/* style */", Resources.Read("page.css"))
            .Replace("/* verdicts.css */", Resources.Read("verdicts.css"))
            .Replace("/* script */", ModuleWords().Replace(Script($"{name}.js", []), ""))
            .Replace("\"data\"</script>", json + "</script>"));
        Terminal.Note($"wrote {path}");
    }

    /// <summary>A script, after those that it imports and that are not yet included.</summary>
    private static string Script(string name, HashSet<string> included)
    {
        if (!included.Add(name))
            return "";
        string text = Resources.Read(name);
        return string.Concat(Imports().Matches(text).Select(import => Script(import.Groups[1].Value, included))) + text;
    }

    [GeneratedRegex("""^import .* from "\./(.+)";$""", RegexOptions.Multiline)]
    private static partial Regex Imports();

    /// <summary>The scripts are modules for the tools that check them, and one script in the page.</summary>
    [GeneratedRegex(@"^(import .*\n|export )", RegexOptions.Multiline)]
    private static partial Regex ModuleWords();
}
