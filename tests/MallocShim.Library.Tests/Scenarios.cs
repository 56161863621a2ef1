using System.Text.RegularExpressions;

namespace MallocShim.Library.Tests;

/// <summary>The scenarios of the C programs in <c>tests/programs</c>.</summary>
internal static partial class Scenarios
{
    /// <summary>Marks the tests that <c>./build.sh test-checked</c> runs. They need the libraries alone.</summary>
    public const string Category = "Programs";

    private const int SkippedStatus = 77;

    public static IEnumerable<string> In(string program) =>
        Declaration().Matches(File.ReadAllText(Repository.PathTo("tests", "programs", program)))
            .Select(match => match.Groups[1].Value);

    public static Command Build(string program, string scenario, params string[] flags) =>
        new(CCompiler.Build($"programs/{program}", flags), scenario);

    /// <summary>Runs a scenario, and reports a missing prerequisite if it says that it cannot run here.</summary>
    public static Outcome RunOrSkip(this Command scenario)
    {
        Outcome outcome = scenario.Run();
        if (outcome.Status == SkippedStatus)
            Prerequisite.ReportMissing($"this system cannot set the scenario up: {scenario}");
        return outcome;
    }

    /// <summary>Asserts that a scenario's checks hold, and that the library had no complaint.</summary>
    public static void AssertPasses(this Command scenario)
    {
        Outcome outcome = scenario.RunOrSkip();
        Assert.That(
            (outcome.Status, GivingWay().Replace(outcome.Errors, "")), Is.EqualTo((0, "")), scenario.ToString());
    }

    /// <summary>The number on the line of the output that starts with a name.</summary>
    public static double FigureNamed(this Command command, string name) =>
        double.Parse(
            command.Succeed().OutputLines.Select(line => line.Split(' ')).Single(words => words[0] == name)[1], null);

    /// <summary>
    /// What a watcher rightly says when it gives way: to a program that is too large for every block to be guarded, to
    /// one that lets no file grow, or to a static one.
    /// </summary>
    [GeneratedRegex(
        "^mallocshim: (.*guarding every block would take.*|fully checked .*|profiling has stopped: .*File too large"
            + "|the profile's call stacks will be cut short.*)\n",
        RegexOptions.Multiline)]
    private static partial Regex GivingWay();

    [GeneratedRegex(@"^SCENARIO\((\w+)\)", RegexOptions.Multiline)]
    private static partial Regex Declaration();
}
