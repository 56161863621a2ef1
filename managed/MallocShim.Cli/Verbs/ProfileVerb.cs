using System.CommandLine;
using MallocShim.Cli.Launching;
using MallocShim.Cli.Profiles;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Verbs;

/// <summary>As <see cref="RunVerb"/> with a profile, but it waits for the command, and then reports.</summary>
internal sealed class ProfileVerb : RunVerb
{
    private const int SitesShown = 5;

    private readonly Option<string> _output = new("--output", "-o")
    {
        Description = "The file for the profile. Each child process writes its own, named FILE.PID.",
        HelpName = "file",
        DefaultValueFactory = _ => "mallocshim.profile",
    };

    private readonly Option<string> _rate = new("--rate")
    {
        Description = "The bytes allocated between samples, on average. 1 records every call. [default: 512K]",
        HelpName = "bytes",
    };

    private readonly NamingOptions _naming = new();

    public ProfileVerb()
        : base(
            "profile",
            "Run a command, and show which code holds its memory.",
            "--output server.profile -- python3 server.py")
    {
        foreach ((int index, Option option) in ((Option[])[_output, _rate, .. _naming.All]).Index())
            Options.Insert(index, option);
    }

    protected override int Run(ParseResult parsed)
    {
        UserCommand command = CommandOf(parsed);
        Dictionary<string, string> variables = VariablesOf(parsed);
        if (command.ObstacleToWatching is { } obstacle)
            throw new UserError($"{obstacle} There would be nothing to profile.");
        if (SizeOf(parsed, _rate) is { } rate)
        {
            variables["MALLOCSHIM_PROFILE_RATE"] = rate.Any(digit => digit is >= '1' and <= '9')
                ? rate
                : throw new UserError($"--rate takes a size of at least 1, not '{rate}'.");
        }

        string output = parsed.GetRequiredValue(_output);
        CheckWritable(output);
        LibraryFrames library = _naming.LibraryOf(parsed);
        SymbolSearch search = _naming.SearchOf(parsed, output);
        OutputFamily.Delete(output);
        variables["MALLOCSHIM_PROFILE"] = Installation.AsPattern(output);

        // A daemon may not have begun its file when the command ends, so only the kernel can tell of it.
        Libc.AdoptOrphans();
        int status = command.RunToEnd(variables);
        bool runsOn = Libc.HasRunningChildren();
        ReportLargest([output, .. OutputFamily.ChildrenOf(output)], search, library);
        if (runsOn)
        {
            Terminal.Note(
                $"{command.Words[0]} has left a process in the background, which runs on, so this report is not "
                    + $"the whole. See that one later with: mallocshim report {output}.PID");
        }

        return status;
    }

    /// <summary>The report goes to standard error, so that the output stays the command's own.</summary>
    private static void ReportLargest(string[] paths, SymbolSearch search, LibraryFrames library)
    {
        (string Path, Profile? Profile) largest = paths.Select(path => (path, Profile: TryRead(path)))
            .MaxBy(each => each.Profile?.Total(Measure.Peak).Bytes ?? -1);
        if (largest.Profile == null)
            return;

        Profile profile = largest.Profile;
        var report = ProfileReport.Of(profile, new Names(profile, search), SitesShown, library: library);
        Terminal.Warn(report.Warnings);
        ReportText.Write(report, Console.Error);
        Console.Error.WriteLine();
        string among = paths.Length > 1 ? $", the one with the highest peak of {paths.Length}" : "";
        Terminal.Note($"wrote {largest.Path}{among}. See more with: mallocshim report {Shell.Quote(largest.Path)}");
    }

    /// <summary>A bad profile must not replace the command's exit status.</summary>
    private static Profile? TryRead(string path)
    {
        try
        {
            return RegularFile.At(path) != null
                ? ProfileReader.Read(path)
                : throw new UserError($"{path} was not written.");
        }
        catch (Exception error) when (UserError.Covers(error))
        {
            Terminal.Note(error.Message);
            return null;
        }
    }
}
