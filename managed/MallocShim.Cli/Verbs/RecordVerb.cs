using System.CommandLine;
using MallocShim.Cli.Launching;

namespace MallocShim.Cli.Verbs;

/// <summary>As <see cref="RunVerb"/>, with every call written to a trace.</summary>
internal sealed class RecordVerb : RunVerb
{
    private readonly Option<string> _output = new("--output", "-o")
    {
        Description = "The file for the trace. Each child process writes its own, named FILE.PID.",
        HelpName = "file",
        Required = true,
    };

    public RecordVerb()
        : base(
            "record",
            "Run a command, and write its calls of malloc and free to a file, called a trace.",
            "--output ls.trace -- ls -lR /usr/include") =>
        Options.Insert(0, _output);

    protected override int Run(ParseResult parsed)
    {
        UserCommand command = CommandOf(parsed);
        Dictionary<string, string> variables = VariablesOf(parsed);
        if (command.ObstacleToWatching is { } obstacle)
            throw new UserError($"{obstacle} There would be nothing to record.");

        string output = parsed.GetRequiredValue(_output);
        CheckWritable(output);
        OutputFamily.Delete(output);
        variables["MALLOCSHIM_TRACE"] = Installation.AsPattern(output);
        throw command.Become(variables);
    }
}
