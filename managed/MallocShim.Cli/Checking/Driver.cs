using System.ComponentModel;
using System.Diagnostics;
using System.Runtime.InteropServices;
using MallocShim.Cli.Checking.Building;

namespace MallocShim.Cli.Checking;

/// <summary>How long one call may take before it counts as a hang, and one run before it is cut short.</summary>
internal sealed record Limits(TimeSpan Call, TimeSpan Run)
{
    public const long HeapBytes = 512 << 20;

    public static Limits Usual { get; } = new(TimeSpan.FromSeconds(2), TimeSpan.FromSeconds(4));

    /// <summary>For a run in which a hang is expected, and a wrong guess of one does no harm.</summary>
    public static Limits Hasty { get; } = Usual with { Call = TimeSpan.FromMilliseconds(40) };

    /// <summary>For a run whose hang is no fault, and that may be made many times.</summary>
    public static Limits Brisk { get; } = Usual with { Call = TimeSpan.FromMilliseconds(250) };

    public static Limits ForTraces { get; } = Usual with { Run = TimeSpan.FromSeconds(20) };
}

/// <summary>Runs scripts on one allocator, each in a new process.</summary>
internal sealed class Driver(Subject subject, Family family)
{
    private const int KilledBase = 128;

    // For an allocator that has disabled the driver's own watchdog.
    private static readonly TimeSpan s_grace = TimeSpan.FromSeconds(20);

    private readonly string _folder = subject.Workspace.NewFolder();

    public Subject Subject => subject;

    public Family Family => family;

    public Run Run(Script script, Limits limits, bool isTimed = false)
    {
        string path = Path.Combine(_folder, "script");
        File.Delete(Path.Combine(_folder, "errors"));
        ScriptFile.Write(path, script, family, limits, isTimed);
        int? status = RunProcess(path, limits.Call + limits.Run + s_grace);
        Run run = ScriptFile.Read(path, script);
        if (run.Ending == Ending.Finished)
            return run;

        run = run with { LastWords = LastWords() };
        return run.Ending switch
        {
            Ending.NotLoaded => throw NotLoaded(run.LastWords),
            not Ending.Exited => run,
            _ when status == null => run with { Ending = Ending.Hung },
            _ when status is > KilledBase and < KilledBase + 32 =>
                run with { Ending = Ending.Crashed, Code = status.Value - KilledBase },
            _ => AsRefusal(run) ?? run with { Code = status.Value },
        };
    }

    private UserError NotLoaded(string reason) => new(
        subject.Workspace.Holds(subject.Path) && reason.Split("undefined symbol: ") is [_, var name]
            ? $"the code uses {name}, which is not in the named sources or the checker's kit. "
                + "If a .c file has it, name that too."
            : $"cannot load the allocator: {subject.Workspace.Hide(reason)}");

    /// <summary>Some solutions of the array's course answer a request that they cannot meet by exiting.</summary>
    private Run? AsRefusal(Run run) =>
        family.Course == Course.Rutgers && run.Current >= 0
            && run.Script.Calls[run.Current] is { GivesBlock: true } call
            ? run with
            {
                Ending = Ending.Finished,
                Calls = [.. run.Calls, new Made(run.Current, call, 0, run.HeapEndBefore(run.Calls.Length))],
            }
            : null;

    /// <returns>The exit status; null if it had to be killed.</returns>
    private int? RunProcess(string script, TimeSpan timeout)
    {
        string[] getters =
            [.. Family.GetterNames.Select((name, index) => family.Getters.Contains((Getter)index) ? name : "")];
        string[] words =
        [
            script, subject.Path, family.Init ?? "", family.Malloc, family.Free, family.Realloc ?? "",
            family.Calloc ?? "", family.Reset ?? "", .. getters,
        ];
        var start = new ProcessStartInfo(subject.DriverPath, words) { WorkingDirectory = _folder };
        start.Environment.Remove("LD_PRELOAD");

        // Room for the thread-local variables of a library that was meant to be loaded at the start.
        start.Environment["GLIBC_TUNABLES"] = "glibc.rtld.optional_static_tls=65536";

        using Process process = Start(start);
        if (process.WaitForExit(timeout))
            return process.ExitCode;
        process.Kill(entireProcessTree: true);
        process.WaitForExit();
        return null;
    }

    private Process Start(ProcessStartInfo start)
    {
        try
        {
            return Process.Start(start)!;
        }
        catch (Win32Exception error)
        {
            throw new UserError(
                $"cannot run a {subject.Bits}-bit program in {Path.GetTempPath()}: "
                + $"{Marshal.GetPInvokeErrorMessage(error.NativeErrorCode)}. TMPDIR chooses that folder.");
        }
    }

    private string LastWords()
    {
        const int MostCharacters = 300;
        string path = Path.Combine(_folder, "errors");
        string line = (File.Exists(path) ? File.ReadLines(path) : []).LastOrDefault(each => each.Length > 0) ?? "";
        return line[..Math.Min(line.Length, MostCharacters)];
    }
}
