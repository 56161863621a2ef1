using System.Text.Json.Nodes;

namespace MallocShim.Cli.Tests;

/// <summary>Opens the page of heap maps, and asks it questions in JavaScript.</summary>
internal static class HeapPage
{
    /// <summary>A low large hole and a high small one. First fit cuts up the large one, and must then grow.</summary>
    public const string TwelveCalls =
        "a 0 200\na 1 24\na 2 100\na 3 24\nf 0\nf 2\na 4 90\na 5 200\nr 3 60\nf 1\nf 4\na 17 40\n";

    // What a reader sees and does. innerText leaves out text that is hidden.
    private const string Helpers = """
        const all = (query, within = document) => [...within.querySelectorAll(query)];
        const texts = query => all(query).map(element => element.innerText.trim().replace(/\s*\n\s*/g, " "));
        const labels = element => all("text", element).map(text => text.textContent).join(" ");
        const boxes = policy => all(".piece", all("#maps figure")[policy]);
        const slider = document.getElementById("moment");
        const click = id => document.getElementById(id).click();
        const slide = value => Object.assign(slider, { value }).dispatchEvent(new Event("input"));
        const atEachMoment = look => Array.from({ length: +slider.max + 1 }, (_, moment) => (slide(moment), look()));
        const answer = value => document.body.textContent = JSON.stringify(value);
        """;

    public static Command OfReplay(string trace, string policies = "first-fit,best-fit") =>
        Tool.With("replay", "--policies", policies, "--html", "p.html", Scratch.NewFile("t.rep", trace));

    public static Command OfCompare(params string[] command) =>
        Tool.With(["compare", "--runs", "1", "--html", "p.html", "--", .. command]);

    /// <summary>A trace that leaves holes of many sizes.</summary>
    public static string Churn(int blocks) => string.Concat(
        Enumerable.Range(0, blocks).Select(id => $"a {id} {id * 37 % 2000}\n{(id % 4 == 3 ? $"f {id - 2}\n" : "")}"));

    public static string Script(string script) => $"<script>{Helpers}\n{script}</script>";

    /// <summary>Runs a script that ends by calling <c>answer</c>.</summary>
    public static JsonNode Probe(this Command writer, string script, params string[] flags) =>
        Browser.Open(writer, Script(script), flags);

    public static JsonNode Ask(this Command writer, string expression, params string[] flags) =>
        writer.Probe($"answer({expression});", flags);

    public static string[] Texts(this JsonNode? list) => [.. list!.AsArray().Select(item => $"{item}")];
}
