using System.CommandLine;
using System.CommandLine.Help;
using System.Runtime.Versioning;
using MallocShim.Cli;
using MallocShim.Cli.Verbs;

[assembly: SupportedOSPlatform("linux")]

var root = new Command("mallocshim", "Tries malloc policies on any program, and shows what they do to its heap.")
{
    new HelpOption(),
    new VersionOption(),
    new RunVerb(),
    new CompareVerb(),
    new RecordVerb(),
    new ReplayVerb(),
};
ExampleHelp.AddTo(root);

// A word that starts with @ is the user's text, not a file of more words.
ParseResult parsed =
    root.Parse(args.Length > 0 ? args : ["--help"], new ParserConfiguration { ResponseFileTokenReplacer = null });
try
{
    if (parsed.Errors.Count > 0)
    {
        string verb = parsed.CommandResult.Command is Verb chosen ? chosen.Name + " " : "";
        throw new UserError($"{parsed.Errors[^1].Message} See: mallocshim {verb}--help");
    }
    return parsed.Invoke(new InvocationConfiguration { EnableDefaultExceptionHandler = false });
}
catch (Exception error)
    when (error is UserError or IOException or UnauthorizedAccessException or PlatformNotSupportedException)
{
    Terminal.Note(error.Message);
    return (error as UserError)?.Status ?? UserError.BadInput;
}
