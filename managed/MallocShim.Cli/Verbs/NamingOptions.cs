using System.CommandLine;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Verbs;

/// <summary>The options of <c>profile</c> and <c>report</c> that decide what a call site is called.</summary>
internal sealed class NamingOptions
{
    private readonly Option<string> _ignore = new("--ignore")
    {
        Description = "Show the callers of the functions that match. Without it, wrappers of malloc are skipped.",
        HelpName = "regex",
    };

    private readonly Option<string> _sysroot = NewSysroot();

    public Option[] All => [_ignore, _sysroot];

    public static Option<string> NewSysroot() => new("--sysroot")
    {
        Description = "Look for symbols in this copy of the files of the machine or container where the program ran.",
        HelpName = "folder",
    };

    public LibraryFrames LibraryOf(ParseResult parsed) => new(parsed.GetValue(_ignore));

    public SymbolSearch SearchOf(ParseResult parsed, string profilePath) =>
        SymbolSearch.For(profilePath, parsed.GetValue(_sysroot));
}
