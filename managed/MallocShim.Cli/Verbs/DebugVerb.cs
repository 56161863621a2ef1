using System.CommandLine;
using MallocShim.Cli.Debugging;
using MallocShim.Cli.Launching;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Verbs;

/// <summary>Runs a command with every block checked, and shows each mistake by function and line.</summary>
internal sealed class DebugVerb : Verb
{
    private const int MistakeFound = 1;

    private readonly Option<bool> _all = new("--all")
    {
        Description = "Catch more mistakes at the faulty instruction, however slow that is. Uses up to 1 GiB more.",
    };

    private readonly Option<string> _sysroot = NamingOptions.NewSysroot();

    public DebugVerb()
        : base("debug", "Run a command, and find its overflows, uses after free and bad frees.", "-- ./server")
    {
        Add(_all);
        Add(_sysroot);
        Add(CommandArgument);
    }

    protected override int Run(ParseResult parsed)
    {
        UserCommand command = CommandOf(parsed);
        if (command.ObstacleToWatching is { } obstacle)
            throw new UserError($"{obstacle} Nothing would be checked.");
        var names = new FrameNames(SymbolSearch.For(null, parsed.GetValue(_sysroot)));
        if (ElfFile.TryOpen(command.Program)?.Exports("malloc") == true && !Executable.HasOwnCopy(command.Program))
        {
            Terminal.Note(
                $"{command.Words[0]} has its own malloc, whose blocks are not checked. "
                    + "Build it without that allocator to check them.");
        }

        using var logs = new GuardLogs();
        var printer = new ReportPrinter(logs, names);
        Dictionary<string, string> variables = Installation.Preloading(Installation.Library);
        variables["MALLOCSHIM_GUARD"] = parsed.GetValue(_all) ? "all" : "debug";
        variables["MALLOCSHIM_GUARD_LOG"] = logs.Pattern;

        Libc.AdoptOrphans();
        int status = command.RunToEnd(variables, meanwhile: () => printer.PrintNews(isLast: false));
        logs.IsKept = Libc.HasRunningChildren();
        printer.PrintNews(isLast: true);
        if (printer.HasReported && Executable.LacksFrameIndex(command.Program))
            Terminal.Note($"the stacks are cut short. Link {command.Words[0]} with -Wl,--eh-frame-hdr for whole ones.");
        if (logs.IsKept)
        {
            Terminal.Note(
                $"{command.Words[0]} has left a process in the background, which runs on. "
                    + $"See its reports later with: cat {Shell.Quote(logs.Folder)}/* | mallocshim symbolize");
        }

        return status == 0 && printer.HasReported ? MistakeFound : status;
    }
}
