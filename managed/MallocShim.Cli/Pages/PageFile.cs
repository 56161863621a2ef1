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
        // The data goes in last, so that nothing in it is taken for a place to fill.
        File.WriteAllText(path, Part($"{name}.html")
            .Replace("/* style */", Part("page.css"))
            .Replace("/* script */", ModuleWords().Replace(Part("page.js") + Part($"{name}.js"), ""))
            .Replace("\"data\"</script>", json + "</script>"));
        Terminal.Note($"wrote {path}");
    }

    private static string Part(string name)
    {
        using var reader = new StreamReader(typeof(PageFile).Assembly.GetManifestResourceStream(name)!);
        return reader.ReadToEnd();
    }

    /// <summary>The scripts are modules for the tools that check them, and one script in the page.</summary>
    [GeneratedRegex(@"^(import .*\n|export )", RegexOptions.Multiline)]
    private static partial Regex ModuleWords();
}
