using System.CommandLine;
using System.CommandLine.Help;
using System.CommandLine.Invocation;
using MallocShim.Cli.Launching;

namespace MallocShim.Cli.Verbs;

/// <summary>One verb of the command, and the options that several share.</summary>
internal abstract class Verb : Command
{
    protected Verb(string name, string description, string example)
        : base(name, description)
    {
        Example = $"mallocshim {name} {example}";
        SetAction(Run);
    }

    public string Example { get; }

    public bool TakesCommand => Arguments.Contains(CommandArgument);

    protected Option<string[]> PoliciesOption { get; } = new("--policies")
    {
        Description = $"The policies to try, with commas between: any of {Policies.Names}; or all. "
            + $"[default: {string.Join(',', Policies.Usual.Select(Policies.Name))}]",
        HelpName = "list",
        CompletionSources = { Policies.All.Select(Policies.Name).Append("all").ToArray() },
    };

    protected Option<bool> JsonOption { get; } = new("--json") { Description = "Print JSON instead of the table." };

    protected Option<string> HtmlOption { get; } =
        new("--html") { Description = "Also write a web page with maps of each heap.", HelpName = "file" };

    protected Argument<string[]> CommandArgument { get; } =
        new("command") { Description = "The program to run and its arguments. Put -- before them." };

    /// <summary>The verbs that are meant for users.</summary>
    public static IEnumerable<Verb> ShownIn(Command root) =>
        root.Subcommands.OfType<Verb>().Where(verb => !verb.Hidden);

    protected abstract int Run(ParseResult parsed);

    protected UserCommand CommandOf(ParseResult parsed)
    {
        string[] words = parsed.GetValue(CommandArgument) ?? [];
        if (words.Length == 0)
            throw new UserError($"{Name} needs a command. For example: {Example}");

        // Without the dashes, an option among the command's words would have been taken as ours.
        return Environment.GetCommandLineArgs().TakeLast(words.Length).SequenceEqual(words)
            ? UserCommand.FromLastArguments(words)
            : throw new UserError($"put the options first, then --, then the command. For example: {Example}");
    }

    protected static int InRange(ParseResult parsed, Option<int> option, int most) =>
        parsed.GetValue(option) is var value && value >= 1 && value <= most
            ? value
            : throw new UserError($"{option.Name} takes a whole number from 1 to {most}, not {value}.");

    /// <summary>Also refuses the input, and any other file that the library wrote.</summary>
    protected static void CheckWritable(string path, string option, string kind, string input)
    {
        CheckWritable(path);
        if (OutputFamily.IsOutput(path) || (input.Length > 0 && Path.GetFullPath(path) == Path.GetFullPath(input)))
            throw new UserError($"{option} would overwrite the {kind} {path}.");
    }

    /// <summary>Refuses a file that could not be written, before any time is spent on its contents.</summary>
    protected static void CheckWritable(string path)
    {
        if (path.Length == 0 || Directory.Exists(path))
            throw new UserError($"cannot write '{path}': that is not a file's name.");
        string folder = Path.GetDirectoryName(Path.GetFullPath(path))!;
        if (!Directory.Exists(folder))
            throw new UserError($"cannot write {path}: there is no folder {folder}.");
        if (!Libc.CanWrite(File.Exists(path) ? path : folder))
            throw new UserError($"cannot write {path}: permission denied.");
    }
}

/// <summary>The usual help, followed by an example for each verb that it covers.</summary>
internal sealed class ExampleHelp(HelpAction usual) : SynchronousCommandLineAction
{
    public override bool ClearsParseErrors => true;

    public static void AddTo(Command root)
    {
        HelpOption help = root.Options.OfType<HelpOption>().Single();
        help.Action = new ExampleHelp((HelpAction)help.Action!);
    }

    public override int Invoke(ParseResult parseResult)
    {
        usual.Invoke(parseResult);
        Command command = parseResult.CommandResult.Command;
        Console.WriteLine(command is Verb ? "Example:" : "Examples:");
        foreach (Verb verb in Verb.ShownIn(command).Append(command).OfType<Verb>())
            Console.WriteLine($"  {verb.Example}");
        return 0;
    }
}
