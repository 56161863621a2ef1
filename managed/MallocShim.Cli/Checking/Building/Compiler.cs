using System.ComponentModel;
using System.Diagnostics;
using MallocShim.Cli.Launching;

namespace MallocShim.Cli.Checking.Building;

/// <summary>The compiler's refusal. What it printed is shown before the message.</summary>
internal sealed class BuildError(string message, string output) : Exception(message)
{
    private const string Undefined = "undefined reference";

    public string Output { get; } = output;

    /// <summary>The first of those lines that says what is wrong.</summary>
    public string Cause =>
        Output.Split('\n').FirstOrDefault(line => line.Contains("error: ") || line.Contains(Undefined))
        ?? Message;

    /// <summary>Whether the code compiles, and only lacks a function that its course may supply.</summary>
    public bool LacksFunction => Output.Contains(Undefined);
}

/// <summary><c>$CC</c>, or else <c>cc</c>. No shell comes in between.</summary>
internal static class Compiler
{
    // A source may include a file that never ends.
    private static readonly TimeSpan s_patience = TimeSpan.FromMinutes(1);

    public static string[] UserFlags => WordsOf("CFLAGS");

    /// <param name="failure">What it means if the compiler refuses.</param>
    /// <param name="arguments">Its arguments.</param>
    /// <returns>Its standard output.</returns>
    public static string Run(string failure, params string[] arguments) =>
        RunBy(WordsOf("CC") is { Length: > 0 } chosen ? chosen : ["cc"], failure, arguments);

    /// <summary>The same for a student's source. Some courses use clang, which takes a little more than gcc.</summary>
    public static void Compile(string failure, params string[] arguments)
    {
        try
        {
            Run(failure, arguments);
        }
        catch (BuildError) when (WordsOf("CC").Length == 0 && Executable.Find("clang") != null)
        {
            RunBy(["clang"], failure, arguments);
        }
    }

    private static string RunBy(string[] command, string failure, string[] arguments)
    {
        var start = new ProcessStartInfo(command[0], [.. command[1..], .. arguments])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };
        try
        {
            using Process process = Process.Start(start)!;
            Task<string> output = process.StandardOutput.ReadToEndAsync();
            Task<string> errors = process.StandardError.ReadToEndAsync();
            process.StandardInput.Close();
            if (process.WaitForExit(s_patience))
                return process.ExitCode == 0 ? output.Result : throw new BuildError(failure, errors.Result);
            process.Kill(entireProcessTree: true);
            throw new BuildError(failure, $"error: the compiler did not finish in {s_patience.TotalSeconds} s");
        }
        catch (Win32Exception)
        {
            throw new UserError($"check needs a C compiler, and cannot run {command[0]}. Install gcc, or set CC.");
        }
    }

    private static string[] WordsOf(string variable) =>
        (Environment.GetEnvironmentVariable(variable) ?? "").Split(' ', StringSplitOptions.RemoveEmptyEntries);
}
