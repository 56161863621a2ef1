using System.Text.Json.Nodes;

namespace MallocShim.Cli.Tests;

/// <summary>Runs <c>debug</c> with <c>--json</c>, and reads the file.</summary>
internal static class Debugged
{
    public static (Outcome Outcome, JsonNode Result) Run(params string[] arguments) =>
        Run(command => command, arguments);

    public static (Outcome Outcome, JsonNode Result) Run(Func<Command, Command> change, params string[] arguments)
    {
        string path = Scratch.NewPath("result.json");
        Outcome outcome = change(Tool.With(["debug", "--json", path, .. arguments])).Run();
        return (outcome, JsonNode.Parse(File.ReadAllText(path))!);
    }

    public static JsonNode[] Reports(this JsonNode result) => [.. result["reports"]!.AsArray().OfType<JsonNode>()];
}
