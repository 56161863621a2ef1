using System.Runtime.InteropServices;
using System.Text.Json.Nodes;

namespace MallocShim.Cli.Tests;

/// <summary>Runs <c>check</c> on the allocators in <c>tests/allocators</c>.</summary>
internal static class Checked
{
    public static bool Runs32Bits => RuntimeInformation.ProcessArchitecture == Architecture.X64;

    public static string Source(string file) => Repository.PathTo("tests", "allocators", file);

    /// <summary>The command, where each setting is a macro for the allocator, such as <c>FAULT=HANG</c>.</summary>
    public static Command Check(string file, string settings, params string[] options) =>
        Tool.With(["check", .. options, Source(file)]).With("CFLAGS", string.Join(' ', Macros(settings)));

    /// <summary>A command that succeeds if this one finds a fault.</summary>
    public static Command Failing(Command check) => check with
    {
        Program = "sh",
        Arguments = ["-c", "\"$@\"; test $? = 1", "sh", check.Program, .. check.Arguments],
    };

    public static string[] Macros(string settings) =>
        [.. settings.Split(' ', StringSplitOptions.RemoveEmptyEntries).Select(setting => $"-D{setting}")];

    public static JsonNode[] Items(this JsonNode node, string name) => [.. node[name]!.AsArray().Select(item => item!)];

    public static string Text(this JsonNode node, string name) => node[name]!.ToString();

    public static JsonNode OnlyAllocator(this Outcome outcome) => outcome.Json().Items("allocators").Single();
}
