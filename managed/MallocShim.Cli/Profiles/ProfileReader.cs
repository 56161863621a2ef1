using System.Buffers.Binary;
using System.Text;
using MallocShim.Cli.Traces;

namespace MallocShim.Cli.Profiles;

/// <summary>
/// Reads a profile, as docs/formats.md has it. The program may be writing it: the summary is read first, and says how
/// far the whole records go. Bad input throws a <see cref="UserError"/> that names the cause.
/// </summary>
internal sealed class ProfileReader(Stream file, string path)
{
    public const long LargestFile = 1 << 30;
    private const int Version = 2;
    private const int HeaderSize = 40;
    private const int FirstSummarySize = 88;
    private const int SummarySize = 128;
    private const int CensusHeadSize = 96;
    private const int ClassWords = 7;
    private const int PointSize = 24;
    private const int RecordHeaderSize = 16;
    private const int ObjectSize = 32;
    private const int FirstSiteSize = 104;
    private const int SiteSize = 216;
    private const int LargestPart = 1 << 16;
    private const long LargestFigure = 1L << 60;
    private const long LatestTime = 1L << 46;
    private const int AddressBits = 44;
    private const double UnitsPerBlock = 1024;

    private readonly List<CodeFile> _files = [];
    private readonly List<Site> _sites = [];
    private readonly List<string> _warnings = [];
    private readonly Dictionary<CodeFile, CodeFile> _distinctFiles = [];
    private readonly Dictionary<ulong, Frame> _frames = [];
    private uint _version;
    private long _offset;
    private long _rate;
    private long _milliseconds;
    private long _peakNumber;
    private long _censusNumber;
    private long _framesOffset = FirstSiteSize;

    private enum Kind
    {
        Object = 1,
        Site,
    }

    private static ReadOnlySpan<byte> Magic =>
        [0x89, (byte)'M', (byte)'S', (byte)'P', (byte)'R', (byte)'O', (byte)'F', (byte)'S'];

    public static Profile Read(string path, bool withStacks = true)
    {
        if (!File.Exists(path))
            throw new UserError($"cannot read '{path}': there is no such file.");

        // A buffer would answer a second look at the summary with the bytes of the first.
        using var file = new FileStream(
            path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite | FileShare.Delete, bufferSize: 0);
        return Read(file, path, withStacks);
    }

    public static Profile Read(Stream file, string path, bool withStacks = true)
    {
        try
        {
            return new ProfileReader(new BufferedStream(withStacks ? SteadyCopy.Of(file, path) : file), path)
                .ReadAll(withStacks);
        }
        catch (EndOfStreamException)
        {
            throw new UserError($"{path} is cut short before its first record.");
        }
    }

    private static long Word(byte[] bytes, int index) =>
        BinaryPrimitives.ReadInt64LittleEndian(bytes.AsSpan(8 * index));

    private Profile ReadAll(bool withStacks)
    {
        byte[] header = ReadHeader();
        byte[] summary = Take(_version == 1 ? FirstSummarySize : SummarySize);
        (long rate, long historyOffset, long recordsOffset, long end) =
            (Word(summary, 1), Word(summary, 2), Word(summary, 3), Word(summary, 4));
        if (Word(summary, 0) == 0)
            throw new UserError($"{path} is empty: its program had only just started, or could not write it.");
        if (rate is < 1 or > LargestFile || Word(summary, 5) is < 0 or > (long)ProfileState.Stopped
            || Word(summary, 10) is < 1 or > int.MaxValue || end > LargestFile || end < recordsOffset)
        {
            throw Damaged("its summary is impossible");
        }

        (_rate, _peakNumber, _milliseconds) = (rate, Word(summary, 8), Time(summary, 9));
        Census? census = null;
        long start = recordsOffset;
        if (_version > 1)
        {
            _framesOffset = Figure(summary, 13) - RecordHeaderSize;
            if (_framesOffset < SiteSize || _framesOffset % 8 != 0)
                throw Damaged("its summary is impossible");
            byte[] added = Take(Word(summary, 12) - _offset);
            if (Word(summary, 0) > SummarySize && added.Length >= 8)
                start = Word(added, 0);
            if (start < recordsOffset || start > end)
                throw Damaged("its summary is impossible");
            census = ReadCensus();
        }

        Take(historyOffset - _offset);
        HistoryPoint[] history = ToHistory(Take(recordsOffset - _offset), Word(summary, 10));
        if (withStacks)
            ReadRecords(start, end);
        if (census != null)
            ScalePinnedTo(census.PinnedBytes);

        var state = (ProfileState)Word(summary, 5);
        if (state == ProfileState.Stopped)
            _warnings.Add("the profile stopped early, because it could not be written.");
        if (withStacks && (header[20] & 1) != 0)
            _warnings.Add(ForkWarning(summary));
        return new Profile(
            Encoding.UTF8.GetString(header, 24, 16).Split('\0')[0], BitConverter.ToInt32(header, 16), rate, state,
            _milliseconds, history, [.. _sites], [.. _warnings])
        {
            Path = path,
            MainFile = _version > 1 && Figure(summary, 15) is > 0 and var main && main <= _files.Count
                ? _files[(int)main - 1]
                : null,
            StartUnixMilliseconds = _version > 1 ? Time(summary, 11) : null,
            Census = census,
            PinnedBytes = census?.PinnedBytes,
        };
    }

    private string ForkWarning(byte[] summary)
    {
        if (_version == 1 || Word(summary, 14) != 1)
            return "the process was forked, and its figures include its parent's up to then.";
        long inherited = Figure(summary, 6) - Amount.Sum(_sites.Select(site => site.Live)).Bytes;
        return "the process was forked, and its file has only the call stacks that it has used itself. Another "
            + $"{Units.Bytes(Math.Max(inherited, 0))} is live, inherited from its parent: see the parent's profile.";
    }

    /// <summary>A sum that is far from the measured one lacks whole sites, and scaling would blame others.</summary>
    private void ScalePinnedTo(long measured)
    {
        var sampled = Amount.Sum(_sites.Select(site => site.Pinned));
        if (sampled.Bytes <= 0 || Math.Abs(measured - sampled.Bytes) > 3 * Math.Sqrt(sampled.Variance))
            return;
        for (int index = 0; index < _sites.Count; index++)
        {
            if (_sites[index] is { Pinned.IsEmpty: false } site)
                _sites[index] = site with { Pinned = site.Pinned.WithBytesTimes((double)measured / sampled.Bytes) };
        }
    }

    /// <returns>Null if the library has not taken one yet.</returns>
    private Census? ReadCensus()
    {
        byte[] head = Take(CensusHeadSize);
        if ((_censusNumber = Figure(head, 1)) == 0)
            return null;
        (long count, long words) = (Word(head, 10), Word(head, 11));
        if (count is < 0 or > LargestPart || words is < ClassWords or > LargestPart)
            throw Damaged("its census is impossible");
        byte[] added = Take(Word(head, 0) - CensusHeadSize);
        byte[] entries = Take(count * words * 8);

        SizeClass ClassAt(int word) => new(
            Figure(entries, word), Figure(entries, word + 1), Figure(entries, word + 2), Figure(entries, word + 3),
            Figure(entries, word + 4), Figure(entries, word + 5), Figure(entries, word + 6));
        var unused = new SizeClass(0, 0, 0, 0, 0, 0, 0);
        bool isKnown = Figure(head, 3) > 0;
        return new Census(
            Time(head, 2) / 1000.0, isKnown ? Figure(head, 3) : null, isKnown ? Figure(head, 4) : null,
            Figure(head, 5), Figure(head, 6), Figure(head, 7), Figure(head, 8), Figure(head, 9),
            [
                .. Enumerable.Range(0, (int)count).Select(index => ClassAt(index * (int)words))
                    .Where(each => each != unused with { SlotBytes = each.SlotBytes }),
            ])
        {
            PeakBytes = added.Length >= 8 && Figure(added, 0) is > 0 and var peak ? peak : null,
        }.Fitted();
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
        _version = BitConverter.ToUInt32(header, 8);
        if (_version is 0 or > Version)
        {
            throw _version > Version
                ? new UserError(
                    $"{path} is a profile of version {_version}, and this mallocshim reads version {Version}: "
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

    private void ReadRecords(long start, long end)
    {
        try
        {
            while (_offset < start)
                Take(Math.Min(start - _offset, LargestPart));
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
        var code = new CodeFile(
            Encoding.UTF8.GetString(body, ObjectSize + idLength, pathLength),
            Convert.ToHexStringLower(body, ObjectSize, idLength),
            Word(body, 0),
            Word(body, 1)).ByFormerName();
        return _distinctFiles.TryAdd(code, code) ? code : _distinctFiles[code];
    }

    private Site ToSite(byte[] body)
    {
        if (body.Length < _framesOffset)
            throw Damaged("a call stack's record is too short");

        Amount AmountAt(int word) => new(
            Figure(body, word), Figure(body, word + 1) / UnitsPerBlock, Figure(body, word + 2),
            (double)_rate * _rate * Figure(body, word + 3));
        var frames = new Frame[(body.Length - _framesOffset) / 8];
        for (int index = 0; index < frames.Length; index++)
            frames[index] = ToFrame((ulong)Word(body, (int)(_framesOffset / 8) + index));
        return new Site(
            frames,
            Live: AmountAt(4),
            Peak: AmountAt(Word(body, 12) >= _peakNumber ? 8 : 4),
            Allocated: AmountAt(0))
        {
            IsFolded = _framesOffset > SiteSize && Word(body, SiteSize / 8) == 1,
            Timing = _version > 1 ? ToTiming(body) : null,
            Pinned = _censusNumber > 0 && Word(body, 22) >= _censusNumber
                ? new Amount(Figure(body, 23), Figure(body, 24) / UnitsPerBlock, Figure(body, 25), Real(body, 26))
                : default,
        };
    }

    private Frame ToFrame(ulong bits) =>
        _frames.TryGetValue(bits, out Frame? known) ? known
        : bits >> AddressBits < (ulong)_files.Count
            ? _frames[bits] = new Frame(_files[(int)(bits >> AddressBits)], bits & ((1UL << AddressBits) - 1))
            : throw Damaged("a frame is in a file that has no record");

    /// <summary>A record has steps of its own, which end at its last change.</summary>
    private Timing ToTiming(byte[] body)
    {
        const int Live = 4, Births = 13, Changed = 14, FirstLevel = 15;
        long changed = Time(body, Changed), ownStep = Timing.StepFor(changed), step = Timing.StepFor(_milliseconds);
        var levels = new long[_milliseconds / step];
        for (int index = 0; index < levels.Length; index++)
        {
            long time = (index + 1) * step;
            levels[index] = time > changed ? Figure(body, Live)
                : time < ownStep ? 0
                : Figure(body, FirstLevel + (int)(time / ownStep) - 1);
        }

        return new Timing(Real(body, Births), levels);
    }

    /// <summary>A sum that was added to and taken from may end just below 0.</summary>
    private double Real(byte[] bytes, int index) =>
        BitConverter.Int64BitsToDouble(Word(bytes, index)) is > -1e40 and < 1e40 and var real
            ? Math.Max(real, 0)
            : throw Damaged("a figure is impossible");

    private long Time(byte[] bytes, int index) =>
        Figure(bytes, index) is <= LatestTime and var time ? time : throw Damaged("a time is impossible");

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
