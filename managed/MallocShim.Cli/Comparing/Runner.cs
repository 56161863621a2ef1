using System.Globalization;
using System.Runtime.InteropServices;
using System.Text;
using System.Text.Json;
using MallocShim.Cli.Launching;

namespace MallocShim.Cli.Comparing;

/// <summary>One run of the command. The failure is null if it succeeded.</summary>
internal sealed record Measurement(double Seconds, long PeakResidentBytes, string? Failure);

/// <summary>What is used of the library's JSON report.</summary>
internal sealed record HeapReport(
    long PeakLiveBytes, long PeakHeapBytes, HeapReport.Moment AtPeak, Dictionary<string, long> CourseRequests)
{
    internal sealed record Moment(double FreeShare, double Scatter);
}

/// <summary>Runs one command again and again, with the same input each time and its output put aside.</summary>
internal sealed class Runner : IDisposable
{
    private readonly DirectoryInfo _folder = Directory.CreateTempSubdirectory("mallocshim-");
    private readonly PosixSignalRegistration[] _cleanUps;
    private readonly int _timeoutSeconds;
    private readonly string _input;
    private readonly Dictionary<string, string> _traces = [];
    private int? _expectedStatus;

    public Runner(UserCommand command, int timeoutSeconds)
    {
        Command = command;
        _timeoutSeconds = timeoutSeconds;
        _cleanUps =
        [
            .. ((PosixSignal[])[PosixSignal.SIGINT, PosixSignal.SIGTERM])
                .Select(signal => PosixSignalRegistration.Create(signal, _ => Tidy())),
        ];
        _input = KeepInput();
    }

    public UserCommand Command { get; }

    /// <summary>Whether the status of the first run, which is glibc's, counts as success whatever it is.</summary>
    public bool IgnoresFailure { get; init; }

    /// <summary>Whether <see cref="Observe"/> also records traces.</summary>
    public bool Records { get; init; }

    public Measurement Run(Contender contender)
    {
        string result = PathTo("result"), errors = PathTo("errors");
        string[] words =
        [
            Installation.Measurer,
            result,
            _input,
            errors,
            $"{_timeoutSeconds}",
            .. contender.Variables.Select(pair => $"{pair.Key}={pair.Value}"),
            "--",
        ];
        if (Libc.Await(Libc.Start(words.Select(Encoding.UTF8.GetBytes).Concat(Command.RawWords), [])) != (0, 0))
            throw new IOException("a run could not be measured.");

        double[] fields =
        [
            .. File.ReadAllText(result).Split(' ').Select(field => double.Parse(field, CultureInfo.InvariantCulture)),
        ];
        (int signal, int status) = ((int)fields[1] & 0x7f, (int)fields[1] >> 8);
        _expectedStatus ??= IgnoresFailure ? status : 0;
        string? failure = fields[0] != 0 ? $"timed out after {_timeoutSeconds} s"
            : signal != 0 ? $"was killed by signal {signal}{LastLineOf(errors)}"
            : status == _expectedStatus ? null
            : _expectedStatus == 0 ? $"exited with status {status}{LastLineOf(errors)}"
            : $"exited with status {status}, not {_expectedStatus} as at first under glibc{LastLineOf(errors)}";
        return new Measurement(fields[2], (long)fields[3] * 1024, failure);
    }

    /// <summary>
    /// Runs with every call counted. The report is that of the process with the largest heap, if any wrote one. Huge
    /// pages are off: the heap grows in steps to their bounds, which would make its size a matter of chance.
    /// </summary>
    public Measurement Observe(Contender contender, out HeapReport? report)
    {
        DirectoryInfo folder = _folder.CreateSubdirectory($"observed-{contender.Name}");
        string pattern = Installation.AsPattern(folder.FullName) + "/%p";
        contender = contender.With("MALLOCSHIM_STATS", pattern + ".json").With("MALLOCSHIM_HUGE_PAGES", "off");
        Measurement run = Run(Records ? contender.With("MALLOCSHIM_TRACE", pattern + ".trace") : contender);

        // A copy of the library inside the program adds an ending to both names.
        (string? reportName, report) = folder.GetFiles("*.json*").Where(file => file.Length > 0)
            .Select(file => (file.Name, Report: ReadReport(file)))
            .OrderByDescending(each => (each.Report.PeakHeapBytes, each.Report.PeakLiveBytes))
            .FirstOrDefault();

        // A process that ends by _exit leaves a trace, but no report.
        string? reported = reportName?.Replace(".json", ".trace", StringComparison.Ordinal);
        if (folder.GetFiles("*.trace*").MaxBy(file => (file.Name == reported, file.Length)) is { } trace)
            _traces[contender.Name] = trace.FullName;
        return run;
    }

    /// <summary>The trace of the process whose report <see cref="Observe"/> gave; null if there is none.</summary>
    public string? TraceOf(Contender contender) => _traces.GetValueOrDefault(contender.Name);

    public void Dispose()
    {
        Array.ForEach(_cleanUps, cleanUp => cleanUp.Dispose());
        Tidy();
    }

    private static HeapReport ReadReport(FileInfo file) =>
        JsonSerializer.Deserialize(File.ReadAllText(file.FullName), Json.Default.HeapReport)!;

    private static string LastLineOf(string path)
    {
        const int Longest = 200;
        using var file = new StreamReader(path);
        file.BaseStream.Seek(-Math.Min(file.BaseStream.Length, Longest), SeekOrigin.End);
        return file.ReadToEnd().Split('\n', StringSplitOptions.RemoveEmptyEntries) is [.., var last] ? $": {last}" : "";
    }

    private void Tidy() => _folder.Delete(recursive: true);

    private string PathTo(string name) => Path.Combine(_folder.FullName, name);

    private string KeepInput()
    {
        string path = PathTo("input");
        using FileStream kept = File.Create(path);

        // A device, such as a terminal, may never end. Nor may a pipe that a script left open.
        string source = new FileInfo("/proc/self/fd/0").LinkTarget ?? "/dev/null";
        if (source.StartsWith("/dev/", StringComparison.Ordinal)
            && !source.StartsWith("/dev/shm/", StringComparison.Ordinal))
        {
            return path;
        }

        if (Libc.BecomesReadable(0, TimeSpan.FromSeconds(2)))
            Console.OpenStandardInput().CopyTo(kept);
        else
            Terminal.Note("no input came for 2 seconds, so the runs get none. To be sure of it, use < FILE.");
        return path;
    }
}
