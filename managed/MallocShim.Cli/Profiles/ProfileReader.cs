using System.Buffers.Binary;
using System.Text;
using MallocShim.Cli.Traces;

namespace MallocShim.Cli.Profiles;

/// <summary>
/// Reads a profile, as docs/profile.md has it. The program may be writing it: the summary is read first, and says how
/// far the whole records go. Bad input throws a <see cref="UserError"/> that names the cause.
/// </summary>
internal sealed class ProfileReader(Stream file, string path)
{
    private const int Version = 1;
    private const int HeaderSize = 40;
    private const int SummarySize = 88;
    private const int PointSize = 24;
    private const int RecordHeaderSize = 16;
    private const int ObjectSize = 32;
    private const int SiteSize = 104;
    private const int LargestPart = 1 << 16;
    private const long LargestFile = 1 << 30;
    private const long LargestFigure = 1L << 61;
    private const int AddressBits = 44;
    private const double UnitsPerBlock = 1024;

    private readonly List<CodeFile> _files = [];
    private readonly List<Site> _sites = [];
    private readonly List<string> _warnings = [];
    private long _offset;
    private long _peakNumber;

    private enum Kind
    {
        Object = 1,
        Site,
    }

    private static ReadOnlySpan<byte> Magic =>
        [0x89, (byte)'M', (byte)'S', (byte)'P', (byte)'R', (byte)'O', (byte)'F', (byte)'S'];

    public static Profile Read(string path)
    {
        if (!File.Exists(path))
            throw new UserError($"cannot read '{path}': there is no such file.");
        using var file = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite | FileShare.Delete);
        return Read(file, path);
    }

    public static Profile Read(Stream file, string path)
    {
        try
        {
            return new ProfileReader(file, path).ReadAll();
        }
        catch (EndOfStreamException)
        {
            throw new UserError($"{path} is cut short before its first record.");
        }
    }

    private static long Word(byte[] bytes, int index) =>
        BinaryPrimitives.ReadInt64LittleEndian(bytes.AsSpan(8 * index));

    private Profile ReadAll()
    {
        byte[] header = ReadHeader();
        byte[] summary = Take(SummarySize);
        (long rate, long historyOffset, long recordsOffset, long end) =
            (Word(summary, 1), Word(summary, 2), Word(summary, 3), Word(summary, 4));
        if (Word(summary, 0) == 0)
            throw new UserError($"{path} is empty: its program had only just started, or could not write it.");
        if (rate is < 1 or > LargestFile || Word(summary, 5) is < 0 or > (long)ProfileState.Stopped
            || Word(summary, 10) is < 1 or > int.MaxValue || end > LargestFile || end < recordsOffset)
        {
            throw Damaged("its summary is impossible");
        }

        _peakNumber = Word(summary, 8);
        Take(historyOffset - _offset);
        HistoryPoint[] history = ToHistory(Take(recordsOffset - _offset), Word(summary, 10));
        ReadRecords(end);

        var state = (ProfileState)Word(summary, 5);
        if (state == ProfileState.Stopped)
            _warnings.Add("the profile stopped early, because it could not be written.");
        if ((header[20] & 1) != 0)
            _warnings.Add("the process was forked, and its figures include its parent's up to then.");
        return new Profile(
            Encoding.UTF8.GetString(header, 24, 16).Split('\0')[0], BitConverter.ToInt32(header, 16), rate, state,
            Figure(summary, 9), history, [.. _sites], [.. _warnings]);
    }

    private byte[] ReadHeader()
    {
        var magic = new byte[Magic.Length];
        _offset = file.ReadAtLeast(magic, magic.Length, throwOnEndOfStream: false);
        if (BinaryTraceReader.Magic.SequenceEqual(magic))
            throw new UserError($"{path} is a trace, not a profile: use mallocshim replay.");
        if (!Magic.StartsWith(magic.AsSpan(0, (int)_offset)))
            throw new UserError($"{path} is not a profile.");

        byte[] header = [.. magic, .. Take(HeaderSize - Magic.Length)];
        uint version = BitConverter.ToUInt32(header, 8);
        if (version != Version)
        {
            throw version > Version
                ? new UserError(
                    $"{path} is a profile of version {version}, and this mallocshim reads version {Version}: "
                        + "update it.")
                : Damaged("there is no version 0");
        }

        Take(BitConverter.ToUInt32(header, 12) - _offset);
        return header;
    }

    /// <summary>A point in which nothing was sampled has what the one before it ended with.</summary>
    private HistoryPoint[] ToHistory(byte[] points, long interval)
    {
        List<HistoryPoint> history = [];
        HistoryPoint? after = null;
        for (int index = 0; index < points.Length / PointSize; index++)
        {
            long resident = Figure(points, (3 * index) + 2), start = index * interval;
            if (resident == 0)
                continue;
            if (after != null && after.Milliseconds < start)
                history.AddRange(after, after with { Milliseconds = start });
            history.Add(new HistoryPoint(start, Figure(points, 3 * index), resident));
            after = new HistoryPoint(start + interval, Figure(points, (3 * index) + 1), resident);
        }

        return after == null ? [] : [.. history, after];
    }

    private void ReadRecords(long end)
    {
        try
        {
            while (_offset < end)
            {
                byte[] header = Take(RecordHeaderSize);
                byte[] body = Take(Word(header, 1) - RecordHeaderSize);
                if (Word(header, 0) == (long)Kind.Object)
                    _files.Add(ToFile(body));
                else if (Word(header, 0) == (long)Kind.Site)
                    _sites.Add(ToSite(body));
            }
        }
        catch (EndOfStreamException)
        {
            _warnings.Add($"{path} is cut short after {_sites.Count} call stacks, so the figures are too low.");
        }
    }

    private CodeFile ToFile(byte[] body)
    {
        if (body.Length < ObjectSize || Figure(body, 2) + Figure(body, 3) > body.Length - ObjectSize)
            throw Damaged("a file's record is too short");
        (int idLength, int pathLength) = ((int)Word(body, 2), (int)Word(body, 3));
        return new CodeFile(
            Encoding.UTF8.GetString(body, ObjectSize + idLength, pathLength),
            Convert.ToHexStringLower(body, ObjectSize, idLength),
            Word(body, 0),
            Word(body, 1));
    }

    private Site ToSite(byte[] body)
    {
        if (body.Length < SiteSize)
            throw Damaged("a call stack's record is too short");

        Amount AmountAt(int word) => new(
            Figure(body, word), Figure(body, word + 1) / UnitsPerBlock, Figure(body, word + 2), Figure(body, word + 3));
        Frame FrameAt(int word) =>
            (ulong)Word(body, word) is var bits && bits >> AddressBits < (ulong)_files.Count
                ? new Frame(_files[(int)(bits >> AddressBits)], bits & ((1UL << AddressBits) - 1))
                : throw Damaged("a frame is in a file that has no record");
        return new Site(
            [.. Enumerable.Range(SiteSize / 8, (body.Length - SiteSize) / 8).Select(FrameAt)],
            Live: AmountAt(4),
            Peak: AmountAt(Word(body, 12) >= _peakNumber ? 8 : 4),
            Allocated: AmountAt(0));
    }

    private long Figure(byte[] bytes, int index) =>
        Word(bytes, index) is >= 0 and <= LargestFigure and var figure
            ? figure
            : throw Damaged("a figure is impossible");

    private byte[] Take(long count)
    {
        if (count is < 0 or > LargestPart)
            throw Damaged($"a part cannot have {count} bytes");
        var bytes = new byte[count];
        file.ReadExactly(bytes);
        _offset += count;
        return bytes;
    }

    private UserError Damaged(string problem) => new($"{path} is damaged before byte {_offset}: {problem}.");
}
