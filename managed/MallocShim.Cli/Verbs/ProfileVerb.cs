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
        Description = "The profile. Each further process writes to this name with a dot and its id added.",
        HelpName = "file",
        DefaultValueFactory = _ => "mallocshim.profile",
    };

    private readonly Option<string> _rate = new("--rate")
    {
        Description = "Take a sample for so many bytes, on average; 1 counts every call. [default: 512K]",
        HelpName = "bytes",
    };

    public ProfileVerb()
        : base(
            "profile",
            "Run a command, and show which code holds its memory.",
            "--output server.profile -- python3 server.py")
    {
        Options.Insert(0, _rate);
        Options.Insert(0, _output);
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
        OutputFamily.Delete(output);
        variables["MALLOCSHIM_PROFILE"] = Installation.AsPattern(output);

        int status = command.RunToEnd(variables);
        ReportLargest([output, .. OutputFamily.ChildrenOf(output)]);
        return status;
    }

    /// <summary>The report goes to standard error, so that the output stays the command's own.</summary>
    private static void ReportLargest(string[] paths)
    {
        (string Path, Profile? Profile) largest = paths.Select(path => (path, Profile: TryRead(path)))
            .MaxBy(each => each.Profile?.Total(Measure.Peak).Bytes ?? -1);
        if (largest.Profile == null)
            return;

        var report = ProfileReport.Of(largest.Profile, new Names(largest.Profile), SitesShown);
        Terminal.Warn(report.Warnings);
        Terminal.Write(report.Title(), report.ToTables(), Console.Error);
        Console.Error.WriteLine();
        string among = paths.Length > 1 ? $", the one with the highest peak of {paths.Length}" : "";
        Terminal.Note($"wrote {largest.Path}{among}. See more with: mallocshim report");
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
