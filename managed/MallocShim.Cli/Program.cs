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
    new ProfileVerb(),
    new ReportVerb(),
    new CheckVerb(),
};
ExampleHelp.AddTo(root);

// A word that starts with @ is the user's text, not a file of more words.
ParseResult parsed =
    root.Parse(args.Length > 0 ? args : ["--help"], new ParserConfiguration { ResponseFileTokenReplacer = null });
try
{
    if (Mistakes.FirstIn(parsed) is { } mistake)
        throw new UserError(mistake);
    return parsed.Invoke(new InvocationConfiguration { EnableDefaultExceptionHandler = false });
}
catch (Exception error) when (UserError.Covers(error))
{
    Terminal.Note(error.Message);
    return (error as UserError)?.Status ?? UserError.BadInput;
}
