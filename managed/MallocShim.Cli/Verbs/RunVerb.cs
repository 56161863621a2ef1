using System.CommandLine;
using System.Text.RegularExpressions;
using MallocShim.Cli.Launching;

namespace MallocShim.Cli.Verbs;

/// <summary>Becomes the user's command, with the library preloaded.</summary>
internal partial class RunVerb : Verb
{
    private readonly Option<string> _policy = new("--policy")
    {
        Description = $"How malloc chooses a free block: one of {Policies.Names}. [default: fast]",
        HelpName = "name",
        CompletionSources = { Policies.All.Select(Policies.Name).ToArray() },
    };

    private readonly Option<bool> _stats =
        new("--stats") { Description = "At exit, print a report on the heap. Counting slows the program down." };
    private readonly Option<string> _limit =
        new("--limit") { Description = "Make malloc fail beyond this heap size, such as 256M.", HelpName = "size" };

    public RunVerb()
        : this("run", "Run a command with MallocShim as its malloc.", "--policy first-fit --stats -- ls -l")
    {
    }

    protected RunVerb(string name, string description, string example)
        : base(name, description, example)
    {
        Add(_policy);
        Add(_stats);
        Add(_limit);
        Add(CommandArgument);
    }

    protected override int Run(ParseResult parsed)
    {
        UserCommand command = CommandOf(parsed);
        Dictionary<string, string> variables = VariablesOf(parsed);
        if (command.Obstacle is { UpsetsLoader: true } foreign)
        {
            Terminal.Note($"{foreign} It and its children run with their own malloc.");
            variables.Clear();
        }
        else if (command.Obstacle is { } obstacle)
        {
            Terminal.Note($"{obstacle} It runs with the malloc that it was linked with.");
        }

        throw command.Become(variables);
    }

    protected Dictionary<string, string> VariablesOf(ParseResult parsed)
    {
        Dictionary<string, string> variables = Installation.Preloading(Installation.Library);
        if (parsed.GetValue(_policy) is { } policy)
            variables["MALLOCSHIM_POLICY"] = Policies.Parse(policy).Name();
        if (parsed.GetValue(_stats))
            variables["MALLOCSHIM_STATS"] = "1";
        if (SizeOf(parsed, _limit) is { } limit)
            variables["MALLOCSHIM_LIMIT"] = limit;
        return variables;
    }

    /// <summary>An option's value, if it has one, once it is known that the library will take it.</summary>
    protected static string? SizeOf(ParseResult parsed, Option<string> option) =>
        parsed.GetValue(option) is var size && (size == null || Size().IsMatch(size))
            ? size
            : throw new UserError($"{option.Name} takes a size such as 65536, 64K, 256M or 1.5GiB, not '{size}'.");

    [
        GeneratedRegex(
            @"^\s*(off|[0-9]{1,18} *(b|bytes)?|[0-9]{1,12}(\.[0-9]*)? *[kmgt](i?b)?)\s*$", RegexOptions.IgnoreCase),
    ]
    private static partial Regex Size();
}
