using System.IO.Compression;
using Google.Protobuf;
using MallocShim.Cli.Symbols;
using static Google.Protobuf.WireFormat;

namespace MallocShim.Cli.Profiles;

/// <summary>
/// Writes the gzipped protobuf that <c>pprof</c> reads. The field numbers are those of its profile.proto.
/// </summary>
internal sealed class PprofWriter
{
    private readonly OrderedDictionary<string, long> _strings = new() { [""] = 0 };
    private readonly OrderedDictionary<CodeFile, long> _mappings = [];
    private readonly OrderedDictionary<Frame, long> _locations = [];
    private readonly OrderedDictionary<(string Name, string File), long> _functions = [];

    public static void Save(string path, Profile profile, Names names)
    {
        using (var output = new CodedOutputStream(new GZipStream(File.Create(path), CompressionLevel.Optimal)))
            new PprofWriter().WriteProfile(output, profile, names);
        Terminal.Note($"wrote {path}");
    }

    /// <summary>A value is a number, a string, or the bytes of another message.</summary>
    private static void Write(CodedOutputStream output, params IEnumerable<(int Field, object Value)> fields)
    {
        foreach ((int field, object value) in fields)
        {
            output.WriteTag(field, value is long ? WireType.Varint : WireType.LengthDelimited);
            if (value is long number)
                output.WriteInt64(number);
            else if (value is string text)
                output.WriteString(text);
            else
                output.WriteBytes(UnsafeByteOperations.UnsafeWrap((byte[])value));
        }
    }

    private static byte[] Message(params IEnumerable<(int Field, object Value)> fields)
    {
        using var bytes = new MemoryStream();
        using (var output = new CodedOutputStream(bytes, bufferSize: 64, leaveOpen: true))
            Write(output, fields);
        return bytes.ToArray();
    }

    /// <summary>A file of version 1 does not say which is the program, so the names decide.</summary>
    private static CodeFile? GuessMainFile(Profile profile) =>
        profile.Sites.SelectMany(site => site.Frames).Select(frame => frame.File).Distinct().MaxBy(file =>
        {
            string name = Path.GetFileName(file.Path);
            return (!$"{name}.".Contains(".so."), name.StartsWith(profile.Program, StringComparison.Ordinal));
        });

    private static IEnumerable<(int, object)> Repeated<T>(int field, IEnumerable<T> values)
        where T : notnull => values.Select(value => (field, (object)value));

    private static long IdOf<T>(T key, OrderedDictionary<T, long> ids, long first = 1)
        where T : notnull => ids.TryGetValue(key, out long id) ? id : ids[key] = first + ids.Count;

    /// <summary>Each table is written after all that adds to it, and only one entry is in memory at a time.</summary>
    private void WriteProfile(CodedOutputStream output, Profile profile, Names names)
    {
        // pprof takes the first mapping for the program.
        if ((profile.MainFile ?? GuessMainFile(profile)) is { } program)
            IdOf(program, _mappings);

        Write(
            output,
            (1, ValueType("alloc_objects", "count")),
            (1, ValueType("alloc_space", "bytes")),
            (1, ValueType("inuse_objects", "count")),
            (1, ValueType("inuse_space", "bytes")),
            (10, Math.Min(profile.Milliseconds, long.MaxValue / 1_000_000) * 1_000_000),
            (11, ValueType("space", "bytes")),
            (12, profile.Rate),
            (14, Text("inuse_space")));
        Write(output, Repeated(2, profile.Sites.Select(Sample)));
        Write(output, Repeated(4, _locations.Select(each => Location(each.Key, each.Value, names[each.Key]))));
        Write(output, Repeated(3, _mappings.Select(each => Mapping(each.Key, each.Value))));
        Write(output, Repeated(5, _functions.Select(each => Function(each.Key.Name, each.Key.File, each.Value))));
        Write(output, Repeated(6, _strings.Keys));
    }

    private long Text(string text) => IdOf(Terminal.Printable(text), _strings, first: 0);

    private byte[] ValueType(string type, string unit) => Message((1, Text(type)), (2, Text(unit)));

    private byte[] Sample(Site site) => Message(
    [
        .. Repeated(1, site.Frames.Select(frame => IdOf(frame, _locations))),
        (2, (long)Math.Round(site.Allocated.Blocks)),
        (2, site.Allocated.Bytes),
        (2, (long)Math.Round(site.Live.Blocks)),
        (2, site.Live.Bytes),
    ]);

    private byte[] Location(Frame frame, long id, Place[] places) => Message(
    [
        (1, id),
        (2, IdOf(frame.File, _mappings)),
        (3, (long)frame.Address),
        .. Repeated(4, places.Select(place =>
            Message((1, IdOf((place.Function, place.File ?? ""), _functions)), (2, (long)(place.Line ?? 0))))),
    ]);

    /// <summary>It says that it has its functions, so that pprof does not look for others.</summary>
    private byte[] Mapping(CodeFile file, long id) =>
        Message((1, id), (3, long.MaxValue), (5, Text(file.Path)), (6, Text(file.BuildId)), (7, 1L));

    private byte[] Function(string name, string file, long id) =>
        Message((1, id), (2, Text(name)), (3, Text(name)), (4, Text(file)));
}
