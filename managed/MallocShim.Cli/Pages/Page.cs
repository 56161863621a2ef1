using System.Text.Json;
using MallocShim.Cli.Replaying;

namespace MallocShim.Cli.Pages;

/// <summary>
/// The data of one self-contained page. It goes in as JSON, and the script sets the user's words only as text.
/// </summary>
internal sealed record Page(ResultTable Table, string? Program, string[] Warnings, Timeline[] Timelines)
{
    public static Page Of(ResultTable table, Replay? replay) =>
        new(
            table,
            replay?.Program,
            replay?.Warnings ?? ["the command could not be recorded, so there are no maps."],
            replay?.Timelines ?? []);

    public void Save(string path)
    {
        // The data goes in last, so that nothing in it is taken for a place to fill.
        File.WriteAllText(path, Part("page.html")
            .Replace("/* style */", Part("page.css"))
            .Replace("/* script */", Part("page.js"))
            .Replace("\"data\"</script>", JsonSerializer.Serialize(this, Json.Default.Page) + "</script>"));
        Terminal.Note($"wrote {path}");
    }

    private static string Part(string name)
    {
        using var reader = new StreamReader(typeof(Page).Assembly.GetManifestResourceStream(name)!);
        return reader.ReadToEnd();
    }
}
