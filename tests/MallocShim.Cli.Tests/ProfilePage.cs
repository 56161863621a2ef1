using System.Text.Json.Nodes;

namespace MallocShim.Cli.Tests;

/// <summary>Opens the page of a profile, and asks it questions in JavaScript.</summary>
internal static class ProfilePage
{
    // What a reader sees and does, beside the helpers of every page.
    private const string Helpers = """
        const [menu, field] = ["view", "search"].map(id => document.getElementById(id));
        const flame = name => all("#flames button").find(box => box.textContent === name);
        const filled = box => box.offsetWidth * parseFloat(box.style.getPropertyValue("--filled")) / 100;
        const choose = value => Object.assign(menu, { value }).dispatchEvent(new Event("change"));
        const type = value => Object.assign(field, { value }).dispatchEvent(new Event("input"));

        """;

    private static readonly Lazy<string> s_growers = new(() =>
        CCompiler.Build("programs/growers.c", "-O2", "-g", "-fno-builtin", "-pthread", $"-I{Repository.Dist()}"));

    /// <summary>Profiles a scenario of <c>growers.c</c>, and gives the command that writes its page.</summary>
    public static Command Of(string scenario, params string[] options)
    {
        Command profile = Tool.With("profile", "--output", "p", "--rate", "1", "--", s_growers.Value, scenario);
        profile.Succeed();
        return new Command(profile.Program, ["report", "--html", "p.html", .. options, "p"])
        {
            Folder = profile.Folder,
        };
    }

    /// <summary>Runs a script that ends by calling <c>answer</c>.</summary>
    public static JsonNode Look(this Command writer, string script) => writer.Probe(Helpers + script);

    /// <summary>
    /// Runs a script that ends by calling <c>tell</c>, with the page in a frame. Headless Chromium has no window as
    /// narrow as a phone, and cannot dump a page that navigates.
    /// </summary>
    public static JsonNode LookInFrame(this Command writer, int width, string script)
    {
        string PathTo(string name) => Path.Combine(writer.Folder!, name);
        writer.Succeed();
        string probe = HeapPage.Script($"{Helpers}const tell = value => parent.postMessage(value, '*');\n{script}");
        File.WriteAllText(PathTo("framed.html"), File.ReadAllText(PathTo("p.html")) + probe);
        File.WriteAllText(PathTo("p.html"), $"<body><iframe src='framed.html' width={width} height=700></iframe>");
        return new Command("true") { Folder = writer.Folder }
            .Probe("onmessage = event => answer(event.data);", "--virtual-time-budget=20000");
    }
}
