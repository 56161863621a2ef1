namespace MallocShim.Cli.Traces;

/// <summary>
/// Reads a trace of any form, a step at a time. Bad input throws a <see cref="UserError"/> that names its place.
/// </summary>
internal abstract class TraceReader(string path) : IDisposable
{
    private Stream? _file;
    private Stream? _contents;

    public Ledger Ledger { get; } = new();

    public CallCounts Calls { get; } = new();

    public List<string> Warnings { get; } = [];

    /// <summary>The name of the program that was recorded, if the trace has it.</summary>
    public string? Program { get; protected set; }

    /// <summary>The id in the call that was read last; null if the trace knows its blocks only by address.</summary>
    public long? LastId { get; protected set; }

    /// <summary>False for a pipe, which can be read only once.</summary>
    public bool IsFile => _file!.CanSeek;

    public double ShareRead => IsFile && _file!.Length > 0 ? (double)_file.Position / _file.Length : 0;

    protected string Path { get; } = path;

    /// <summary>Where the reader is, as the start of a message.</summary>
    protected abstract string Place { get; }

    public static TraceReader Open(string path) =>
        Directory.Exists(path) ? throw new UserError($"{path} is a folder, not a trace.")
        : File.Exists(path) ? Open(File.OpenRead(path), path)
        : throw new UserError($"cannot read '{path}': there is no such file.");

    /// <summary>Tells the form by the first bytes, whatever the file is called.</summary>
    public static TraceReader Open(Stream file, string path)
    {
        Stream contents = file;
        byte[] start = ReadStart(file, path);
        if (start is [0x1f, 0x8b, ..])
            start = ReadStart(contents = new GzipInput(file, start), path);

        if (start.AsSpan().EndsWith("MSPROFS"u8))
            throw new UserError($"{path} is a profile, not a trace: use mallocshim report.");

        TraceReader reader =
            start.Length > 0 && BinaryTraceReader.Magic.StartsWith(start) ? new BinaryTraceReader(contents, path)
            : MtraceReader.Recognises(start) ? new MtraceReader(contents, path, start)
            : new RepReader(contents, path, start);
        (reader._file, reader._contents) = (file, contents);
        return reader;
    }

    /// <summary>Fills the batch, unless the trace ends first.</summary>
    /// <param name="batch">The place for the steps.</param>
    /// <param name="peakAt">How many of them lead up to a new peak of live bytes; 0 if none do.</param>
    /// <returns>How many steps there are; 0 at the end.</returns>
    public int Read(Span<Step> batch, out int peakAt)
    {
        peakAt = 0;
        int count = 0;
        try
        {
            long peak = Ledger.PeakLiveBytes;
            while (count < batch.Length && TryRead(out batch[count]))
            {
                count++;
                if (Ledger.PeakLiveBytes > peak)
                    (peak, peakAt) = (Ledger.PeakLiveBytes, count);
            }
        }
        catch (InvalidDataException problem)
        {
            throw new UserError($"{Place}: {problem.Message}.");
        }
        return count;
    }

    public void Dispose() => _contents!.Dispose();

    /// <returns>False at the end, however often it is asked.</returns>
    /// <exception cref="InvalidDataException">The trace is bad here.</exception>
    protected abstract bool TryRead(out Step step);

    private static byte[] ReadStart(Stream file, string path)
    {
        var start = new byte[BinaryTraceReader.Magic.Length];
        try
        {
            return start[..file.ReadAtLeast(start, start.Length, throwOnEndOfStream: false)];
        }
        catch (InvalidDataException problem)
        {
            throw new UserError($"{path}: at byte 0: {problem.Message}.");
        }
    }
}
