namespace MallocShim.Cli.Tests;

/// <summary>A run of a program under <c>mallocshim profile</c>, and what it left.</summary>
internal sealed record Profiled(Outcome Outcome, string Path)
{
    public const long MiB = 1 << 20;

    public static string Holders => Tool.Scenario("holders.c");

    /// <summary>
    /// A command that profiles a scenario of <c>holders.c</c> to the file <c>p</c>, with a unit in MiB.
    /// </summary>
    public static Command Scenario(string name, int scale, params string[] options) =>
        Tool.With(["profile", "--output", "p", .. options, "--", Holders, name]).With("SCALE", $"{scale}");

    public static Profiled By(Command command) => new(command.Run(), System.IO.Path.Combine(command.Folder!, "p"));

    public string[] Folded(string measure, params string[] options) =>
        Tool.With(["report", "--folded", measure, .. options, Path]).Succeed().OutputLines;

    /// <summary>The bytes of the stacks that have these functions.</summary>
    public long BytesIn(string functions, string measure = "live", params string[] options) =>
        Folded(measure, options).Where(line => line.Contains(functions, StringComparison.Ordinal))
            .Sum(line => long.Parse(line.Split(' ')[^1], null));
}
