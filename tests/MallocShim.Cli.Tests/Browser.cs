using System.Net;
using System.Text.Json.Nodes;
using System.Text.RegularExpressions;

namespace MallocShim.Cli.Tests;

/// <summary>Headless Chromium.</summary>
internal static class Browser
{
    /// <summary>Opens the <c>p.html</c> that a command writes, with a script that leaves JSON as its body.</summary>
    public static JsonNode Open(Command writer, string probe, params string[] flags)
    {
        Prerequisite.Require("chromium");
        writer.Succeed();
        string page = Path.Combine(writer.Folder!, "p.html");
        File.AppendAllText(page, probe);

        string[] asRoot = Environment.IsPrivilegedProcess ? ["--no-sandbox"] : [];
        string[] arguments =
        [
            "--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking", "--disable-sync",
            "--disable-component-update", $"--user-data-dir={Scratch.NewFolder()}", .. asRoot, "--dump-dom",
            .. flags, $"file://{page}",
        ];
        string document = new Command("chromium", arguments).Succeed().Output;
        string body = Regex.Match(document, "<body>(.*?)\\s*</body>", RegexOptions.Singleline).Groups[1].Value;
        return JsonNode.Parse(WebUtility.HtmlDecode(body))!;
    }
}
