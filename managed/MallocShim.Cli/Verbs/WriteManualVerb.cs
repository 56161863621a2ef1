using System.CommandLine;
using MallocShim.Cli.Manual;

namespace MallocShim.Cli.Verbs;

/// <summary>Run by the build, so that the manual pages and the completion cannot differ from <c>--help</c>.</summary>
internal sealed class WriteManualVerb : Verb
{
    private readonly Argument<string> _source = new("source") { Description = "The root of MallocShim's source." };
    private readonly Argument<string> _folder = new("folder") { Description = "Where to write." };

    public WriteManualVerb()
        : base("write-manual", "Write the manual pages and the bash completion.", ". build/manual")
    {
        Hidden = true;
        Add(_source);
        Add(_folder);
    }

    protected override int Run(ParseResult parsed)
    {
        Command root = parsed.RootCommandResult.Command;
        string libraryPage = LibraryPage.Of(parsed.GetRequiredValue(_source));
        string folder = Directory.CreateDirectory(Path.Combine(".", parsed.GetRequiredValue(_folder))).FullName;
        File.WriteAllText(Path.Combine(folder, "mallocshim.1"), CommandPage.Of(root));
        File.WriteAllText(Path.Combine(folder, "mallocshim.3"), libraryPage);
        File.WriteAllText(Path.Combine(folder, "mallocshim.bash"), Completion.Of(root));
        return 0;
    }
}
