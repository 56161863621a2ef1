using System.CommandLine;
using System.Text.Json;
using MallocShim.Cli.Debugging;
using MallocShim.Cli.Debugging.Leaks;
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

    private readonly Option<bool> _leaks =
        new("--leaks") { Description = "Also report the blocks that no pointer reaches when a process exits." };

    private readonly Option<string[]> _suppressions = new("--suppressions")
    {
        Description = "Hide the reports that match a line of this file, such as leak:libfoo.so. May be repeated.",
        HelpName = "file",
    };

    private readonly Option<string> _json =
        new("--json") { Description = "Also write the reports to a file, as JSON.", HelpName = "file" };

    private readonly Option<string> _sysroot = NamingOptions.NewSysroot();

    public DebugVerb()
        : base("debug", "Run a command, and find its overflows, uses after free, bad frees and leaks.", "-- ./server")
    {
        Add(_all);
        Add(_leaks);
        Add(_suppressions);
        Add(_json);
        Add(_sysroot);
        Add(CommandArgument);
    }

    protected override int Run(ParseResult parsed)
    {
        UserCommand command = CommandOf(parsed);
        if (command.ObstacleToWatching is { } obstacle)
            throw new UserError($"{obstacle} Nothing would be checked.");
        string[] suppressions = parsed.GetValue(_suppressions) ?? [];
        string? json = parsed.GetValue(_json);
        if (json != null)
        {
            CheckWritable(json, _json.Name, "program", command.Program);
            Array.ForEach(suppressions, path => CheckWritable(json, _json.Name, "suppressions", path));
        }

        var findings = new Findings(
            new FrameNames(SymbolSearch.For(null, parsed.GetValue(_sysroot))), Suppressions.Read(suppressions));
        if (ElfFile.TryOpen(command.Program)?.Exports("malloc") == true && !Executable.HasOwnCopy(command.Program))
        {
            Terminal.Note(
                $"{command.Words[0]} has its own malloc, whose blocks are not checked. "
                    + "Build it without that allocator to check them.");
        }

        using LeakSearch? leaks = parsed.GetValue(_leaks) ? new LeakSearch() : null;
        int ownStatus = Watch(command, parsed.GetValue(_all) ? "all" : "debug", findings, leaks);
        if (leaks != null)
            findings.Add(leaks.Leaks);
        if (ownStatus == 0 && leaks is { Searched: 0, Failed: 0 })
            Terminal.Warn(["nothing was searched for leaks: no process called exit, or returned from main."]);
        if (findings.Reports.Count > 0 && Executable.LacksFrameIndex(command.Program))
            Terminal.Note($"the stacks are cut short. Link {command.Words[0]} with -Wl,--eh-frame-hdr for whole ones.");
        findings.PrintSummary();

        int status = ownStatus == 0 && findings.Reports.Count > 0 ? MistakeFound : ownStatus;
        if (json != null)
        {
            var result = new DebugResult(
                Version: 1, command.Words, status, ownStatus, findings.Reports, findings.Suppressed, findings.Coverage,
                leaks?.Searched ?? 0, leaks?.Failed ?? 0);
            File.WriteAllText(json, JsonSerializer.Serialize(result, Json.Indented.DebugResult) + "\n");
        }
        return status;
    }

    /// <returns>The command's own status.</returns>
    private static int Watch(UserCommand command, string mode, Findings findings, LeakSearch? leaks)
    {
        using var logs = new GuardLogs();
        Dictionary<string, string> variables = Installation.Preloading(Installation.Library);
        variables["MALLOCSHIM_GUARD"] = mode;
        variables["MALLOCSHIM_GUARD_LOG"] = logs.Pattern;
        if (leaks != null)
            variables["MALLOCSHIM_LEAK_SOCKET"] = leaks.Pattern;

        Libc.AdoptOrphans();
        int status = command.RunToEnd(
            variables, meanwhile: () => findings.Add(logs.TakeNews(isLast: false)), leaks != null ? leaks.Serve : null);
        logs.IsKept = Libc.HasRunningChildren();
        findings.Add(logs.TakeNews(isLast: true));
        if (logs.IsKept)
        {
            Terminal.Note(
                $"{command.Words[0]} has left a process in the background, which runs on. "
                    + $"See its reports later with: cat {Shell.Quote(logs.Folder)}/* | mallocshim symbolize");
        }
        return status;
    }
}
