using System.Text.RegularExpressions;

namespace MallocShim.Cli.Tests;

/// <summary>The programs with planted bugs, and a way to read the reports on them.</summary>
internal static partial class Corruptions
{
    public static string InC => CCompiler.Build("programs/corruptions.c", "-g", "-pthread");

    public static string InCpp => CCompiler.BuildWith("g++", "programs/corruptions.cpp", ["-g", "-pthread"]);

    public static Command Debug(params string[] command) => Tool.With(["debug", "--", .. command]);

    /// <summary>The C program in production, with no command around it.</summary>
    public static Command Sampled(string program, int oneIn, string bug) =>
        new Command(program, bug) { Folder = Scratch.NewFolder() }
            .With("LD_PRELOAD", Repository.Dist("libmallocshim.so")).With("MALLOCSHIM_GUARD", $"{oneIn}");

    /// <summary>
    /// Each stack's heading and its first function in the planted program, as in "freed: free_block".
    /// </summary>
    public static string Stacks(string report) =>
        string.Join(
            ", ", OwnFrame().Matches(report).Select(match => $"{match.Groups["heading"]}: {match.Groups["function"]}"));

    /// <summary>Only x86-64 tells a read from a write, so the text expected must not either.</summary>
    public static string Plain(string report) => Touch().Replace(Address().Replace(report, ""), "an access");

    public static int LineOf(string text) =>
        Array.FindIndex(
            File.ReadAllLines(Repository.PathTo("tests", "programs", "corruptions.c")),
            line => line.Contains(text, StringComparison.Ordinal)) + 1;

    [GeneratedRegex(@"(?<heading>\w[a-z ]+) at:\n(.*#.*\n)*?.*#\d+ (?<function>[\w:]+).* at .*corruptions\.c(pp)?:\d+")]
    private static partial Regex OwnFrame();

    [GeneratedRegex(" (at|of) 0x[0-9a-f]+|0x[0-9a-f]+ ")]
    private static partial Regex Address();

    [GeneratedRegex("a (read|write)(?=,)")]
    private static partial Regex Touch();
}
