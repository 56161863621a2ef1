using System.ComponentModel;
using System.Diagnostics;

namespace MallocShim.Cli.Checking.Building;

/// <summary>The compiler's refusal. What it printed is shown before the message.</summary>
internal sealed class BuildError(string message, string output) : Exception(message)
{
    public string Output { get; } = output;
}

/// <summary><c>$CC</c>, or else <c>cc</c>. No shell comes in between.</summary>
internal static class Compiler
{
    public static string[] UserFlags => WordsOf("CFLAGS");

    /// <param name="failure">What it means if the compiler refuses.</param>
    /// <param name="arguments">Its arguments.</param>
    /// <returns>Its standard output.</returns>
    public static string Run(string failure, params string[] arguments)
    {
        string[] command = WordsOf("CC") is { Length: > 0 } chosen ? chosen : ["cc"];
        var start = new ProcessStartInfo(command[0], [.. command[1..], .. arguments])
        {
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };
        try
        {
            using Process process = Process.Start(start)!;
            Task<string> output = process.StandardOutput.ReadToEndAsync();
            string errors = process.StandardError.ReadToEnd();
            process.WaitForExit();
            return process.ExitCode == 0 ? output.Result : throw new BuildError(failure, errors);
        }
        catch (Win32Exception)
        {
            throw new UserError($"check needs a C compiler, and cannot run {command[0]}. Install gcc, or set CC.");
        }
    }

    private static string[] WordsOf(string variable) =>
        (Environment.GetEnvironmentVariable(variable) ?? "").Split(' ', StringSplitOptions.RemoveEmptyEntries);
}
