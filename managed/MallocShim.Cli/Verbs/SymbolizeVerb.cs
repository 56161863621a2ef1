using System.CommandLine;
using MallocShim.Cli.Debugging;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Verbs;

/// <summary>Names the frames of the reports that <c>MALLOCSHIM_GUARD</c> left in a log.</summary>
internal sealed class SymbolizeVerb : Verb
{
    private readonly Option<string> _sysroot = NamingOptions.NewSysroot();

    private readonly Argument<string> _log = new("file")
    {
        Description = "The log. Without it, or with -, standard input is read.",
        Arity = ArgumentArity.ZeroOrOne,
    };

    public SymbolizeVerb()
        : base(
            "symbolize",
            "Print a log, with function names and lines for the addresses in MALLOCSHIM_GUARD's reports.",
            "--sysroot image server.log")
    {
        Add(_sysroot);
        Add(_log);
    }

    protected override int Run(ParseResult parsed)
    {
        string? path = parsed.GetValue(_log) is { } given and not "-" ? given : null;
        if (path != null && !File.Exists(path))
        {
            throw new UserError(
                $"cannot read '{path}': {(Directory.Exists(path) ? "it is a folder" : "there is no such file")}.");
        }

        var names = new FrameNames(SymbolSearch.For(path, parsed.GetValue(_sysroot)));
        using Stream input = path == null ? Console.OpenStandardInput() : File.OpenRead(path);
        using Stream output = Console.OpenStandardOutput();
        LogFilter.Copy(input, output, names);
        return 0;
    }
}
