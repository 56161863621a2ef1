using System.CommandLine;
using System.CommandLine.Help;
using System.Runtime;
using System.Runtime.Versioning;
using MallocShim.Cli;
using MallocShim.Cli.Verbs;

[assembly: SupportedOSPlatform("linux")]

// No collection may run beside a timed replay. The project setting for that makes .NET 10 crash, and not throw, when
// the heap meets the limit of ulimit -v.
GCSettings.LatencyMode = GCLatencyMode.Batch;

// No catch reaches the runtime's own threads, and they may be the first to run out of memory.
AppDomain.CurrentDomain.UnhandledException += (_, thrown) =>
{
    if (OutOfMemory.Caused(thrown.ExceptionObject as Exception))
        Environment.Exit(OutOfMemory.Explain());
};

var root = new Command(
    "mallocshim",
    "Runs a program with another malloc, to speed it up, to show where its memory goes, or to find corruption.\n"
        + "A policy is the rule by which malloc chooses a free block.")
{
    new HelpOption(),
    new VersionOption(),
    new RunVerb(),
    new CompareVerb(),
    new RecordVerb(),
    new ReplayVerb(),
    new ProfileVerb(),
    new ReportVerb(),
    new DebugVerb(),
    new SymbolizeVerb(),
    new CheckVerb(),
    new WriteManualVerb(),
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
catch (Exception error) when (OutOfMemory.Caused(error))
{
    // Catching it lets the verb remove its temporary files and show the cursor again.
    return OutOfMemory.Explain();
}
