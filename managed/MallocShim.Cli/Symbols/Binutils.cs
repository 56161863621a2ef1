using System.ComponentModel;
using System.Diagnostics;
using System.Text.RegularExpressions;

namespace MallocShim.Cli.Symbols;

/// <summary>
/// Source lines and demangling, by <c>addr2line</c> and <c>c++filt</c>. No shell comes in between. Each gives null if
/// its program is missing or fails.
/// </summary>
internal static partial class Binutils
{
    /// <summary>
    /// For each address: the functions that were inlined there, innermost first, and then the real one.
    /// </summary>
    public static List<Place>[]? LinesAt(string file, ulong[] addresses, string program = "addr2line")
    {
        string[] output =
            Run(program, ["-afi", $"--exe={file}"], addresses.Select(address => $"0x{address:x}")) ?? [];
        List<List<Place>> found = [];
        for (int line = 0; line < output.Length; line++)
        {
            if (Address().IsMatch(output[line]))
                found.Add([]);
            else if (++line < output.Length && Location().Match(output[line]) is { Success: true } at)
                found[^1].Add(new Place(output[line - 1], at.Groups[1].Value, int.Parse(at.Groups[2].Value, null)));
        }

        return found.Count == addresses.Length ? [.. found] : null;
    }

    /// <summary>Rust's names come without their hashes.</summary>
    public static Dictionary<string, string>? Demangle(IEnumerable<string> names)
    {
        string[] mangled = [.. names.Distinct().Where(name => Mangled().IsMatch(name))];
        string[]? plain = mangled.Length > 0 ? Run("c++filt", ["--no-verbose"], mangled) : [];
        return plain?.Length == mangled.Length ? mangled.Zip(plain).ToDictionary() : null;
    }

    private static string[]? Run(string program, string[] arguments, IEnumerable<string> input)
    {
        var start = new ProcessStartInfo(program, arguments)
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };

        // Nothing about the user's files goes to a server.
        start.Environment.Remove("DEBUGINFOD_URLS");
        try
        {
            using Process process = Process.Start(start)!;
            Task<string> output = process.StandardOutput.ReadToEndAsync();
            process.BeginErrorReadLine();
            process.StandardInput.Write(string.Concat(input.Select(line => line + "\n")));
            process.StandardInput.Close();
            process.WaitForExit();
            return process.ExitCode == 0 ? output.Result.Split('\n')[..^1] : null;
        }
        catch (Exception error) when (error is Win32Exception or IOException)
        {
            return null;
        }
    }

    [GeneratedRegex("^0x[0-9a-f]{1,16}$")]
    private static partial Regex Address();

    [GeneratedRegex(@"^(.+):([1-9][0-9]{0,8})(?: \(discriminator [0-9]+\))?$")]
    private static partial Regex Location();

    [GeneratedRegex(@"^_[ZR][A-Za-z0-9_.$]+\z")]
    private static partial Regex Mangled();
}
