using System.Collections.Immutable;
using System.Diagnostics;

namespace MallocShim.Testing;

/// <summary>What a finished command did. A command killed by a signal has the status 128 plus its number.</summary>
public sealed record Outcome(int Status, string Output, string Errors)
{
    public const int Aborted = 134;

    public string[] OutputLines => Output.Split('\n', StringSplitOptions.RemoveEmptyEntries);

    public string[] ErrorLines => Errors.Split('\n', StringSplitOptions.RemoveEmptyEntries);
}

/// <summary>
/// A program and its arguments, run with no shell and without the caller's <c>MALLOCSHIM_</c> options.
/// </summary>
public sealed record Command(string Program, params string[] Arguments)
{
    public ImmutableDictionary<string, string> Environment { get; init; } = ImmutableDictionary<string, string>.Empty;

    public string? Folder { get; init; }

    public string Input { get; init; } = "";

    public TimeSpan Timeout { get; init; } = TimeSpan.FromMinutes(5);

    public static bool IsInstalled(string program) =>
        (System.Environment.GetEnvironmentVariable("PATH") ?? "").Split(':')
            .Any(folder => File.Exists(Path.Combine(folder, program)));

    public Command With(string name, string value) => this with { Environment = Environment.SetItem(name, value) };

    /// <summary>Build servers would outlive a <c>dotnet</c> command, and keep its output open.</summary>
    public Command WithoutBuildServers() =>
        With("MSBUILDDISABLENODEREUSE", "1").With("UseSharedCompilation", "false")
            .With("DOTNET_CLI_USE_MSBUILD_SERVER", "0");

    public Command Append(params string[] arguments) => this with { Arguments = [.. Arguments, .. arguments] };

    public Outcome Run()
    {
        var start = new ProcessStartInfo(Program, Arguments)
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            WorkingDirectory = Folder,
        };
        foreach (string name in start.Environment.Keys.Where(IsOption).ToList())
            start.Environment.Remove(name);
        foreach ((string name, string value) in Environment)
            start.Environment[name] = value;

        using Process process = Process.Start(start)!;
        Task<string> output = process.StandardOutput.ReadToEndAsync();
        Task<string> errors = process.StandardError.ReadToEndAsync();
        process.StandardInput.Write(Input);
        process.StandardInput.Close();
        if (!process.WaitForExit(Timeout))
        {
            process.Kill(entireProcessTree: true);
            throw new TimeoutException($"{this} was still running after {Timeout}.");
        }
        return new Outcome(process.ExitCode, output.Result, errors.Result);
    }

    /// <summary>Runs the command, and throws unless it succeeds.</summary>
    public Outcome Succeed()
    {
        Outcome outcome = Run();
        return outcome.Status == 0
            ? outcome
            : throw new InvalidOperationException(
                $"{this} exited with {outcome.Status}:\n{outcome.Output}{outcome.Errors}");
    }

    public override string ToString() =>
        string.Join(' ', [.. Environment.Select(pair => $"{pair.Key}={pair.Value}"), Program, .. Arguments]);

    private static bool IsOption(string name) => name.StartsWith("MALLOCSHIM_", StringComparison.Ordinal);
}
