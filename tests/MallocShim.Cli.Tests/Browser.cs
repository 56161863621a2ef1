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

        string document = new Command("chromium", [.. UsualFlags(), "--dump-dom", .. flags, $"file://{page}"])
            .Succeed().Output;
        string body = Regex.Match(document, "<body>(.*?)\\s*</body>", RegexOptions.Singleline).Groups[1].Value;
        return JsonNode.Parse(WebUtility.HtmlDecode(body))!;
    }

    /// <summary>Opens that page as it is, 390 pixels wide, for a script of <c>tests/browser/keyboard.js</c>.</summary>
    public static JsonNode UseKeyboard(this Command writer, string script)
    {
        Prerequisite.Require("chromium", "node");
        writer.Succeed();
        string driver = Repository.PathTo("tests", "browser", "keyboard.js");
        string page = $"file://{writer.Folder}/p.html";
        return new Command("node", [driver, page, script, .. UsualFlags()]).Succeed().Json();
    }

    private static string[] UsualFlags() =>
    [
        "--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking", "--disable-sync",
        "--disable-component-update", $"--user-data-dir={Scratch.NewFolder()}",
        .. Environment.IsPrivilegedProcess ? ["--no-sandbox"] : (string[])[],
    ];
}
