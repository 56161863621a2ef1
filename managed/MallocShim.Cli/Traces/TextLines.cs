using System.Text;

namespace MallocShim.Cli.Traces;

/// <summary>The lines of a text file in UTF-8 or UTF-16, with any line ends. A line's length is bounded.</summary>
internal sealed class TextLines
{
    public const int LongestLine = 4096;
    private const int LongestQuote = 30;

    private readonly Stream _file;
    private readonly Decoder _decoder;
    private readonly byte[] _bytes = new byte[1 << 15];
    private readonly char[] _chars = new char[1 << 16];
    private int _next;
    private int _end;
    private bool _followsReturn;

    /// <summary>Reads on from a file whose first bytes have been taken already.</summary>
    public TextLines(Stream file, byte[] start)
    {
        // The text starts with a mark or with ASCII, so a zero byte gives UTF-16 away.
        Encoding encoding = start switch
        {
            [0xff, 0xfe, 0, 0, ..] => Encoding.UTF32,
            [0xff, 0xfe, ..] or [not 0, 0, ..] => Encoding.Unicode,
            [0xfe, 0xff, ..] or [0, not 0, ..] => Encoding.BigEndianUnicode,
            _ => Encoding.UTF8,
        };
        _file = file;
        _decoder = encoding.GetDecoder();
        _end = _decoder.GetChars(start, _chars, flush: false);
    }

    /// <summary>That of the line that was read last, from 1.</summary>
    public long Number { get; private set; }

    /// <summary>Part of a line, for a message.</summary>
    public static string Quote(ReadOnlySpan<char> words) =>
        words.Length <= LongestQuote ? $"'{words}'" : $"'{words[..LongestQuote]}...'";

    /// <summary>The line is valid until the next is read.</summary>
    public bool TryRead(out ReadOnlySpan<char> line)
    {
        while (_end - _next <= LongestLine + 2 && Refill())
        {
        }
        if (_followsReturn && _next < _end && _chars[_next] == '\n')
            _next++;

        line = _chars.AsSpan(_next.._end);
        if (line.IsEmpty)
            return false;

        Number++;
        int length = line.IndexOfAny('\r', '\n');
        _followsReturn = length >= 0 && line[length] == '\r';
        line = length >= 0 ? line[..length] : line;
        _next = Math.Min(_next + line.Length + 1, _end);
        return line.Length <= LongestLine
            ? true
            : throw new InvalidDataException($"the line is longer than the limit of {LongestLine} characters");
    }

    private bool Refill()
    {
        int count = _file.Read(_bytes);
        if (count == 0)
            return false;

        _chars.AsSpan(_next.._end).CopyTo(_chars);
        (_end, _next) = (_end - _next, 0);
        _end += _decoder.GetChars(_bytes.AsSpan(0, count), _chars.AsSpan(_end), flush: false);
        return true;
    }
}
