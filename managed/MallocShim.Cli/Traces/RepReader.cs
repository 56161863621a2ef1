using System.Globalization;

namespace MallocShim.Cli.Traces;

/// <summary>
/// Reads the text form of the CS:APP malloc lab, and its dialects. The header's numbers differ by year.
/// </summary>
internal sealed class RepReader(Stream file, string path, byte[] start) : TraceReader(path)
{
    private const int MostHeaderNumbers = 4;
    private const int PlaceOfCount = 3;
    private const long NullId = -1;

    private readonly TextLines _lines = new(file, start);

    // Only its name tells a script of Stanford's CS107, where an id that is not live is NULL.
    private readonly bool _isScript = path.EndsWith(".script", StringComparison.OrdinalIgnoreCase)
        || path.EndsWith(".script.gz", StringComparison.OrdinalIgnoreCase);

    private int _headerNumbers;
    private double _promised;
    private long _operations;
    private ulong? _lastSize;

    protected override string Place => $"{Path}:{_lines.Number}";

    protected override bool TryRead(out Step step)
    {
        step = default;
        Span<Range> words = stackalloc Range[MostHeaderNumbers + 1];
        while (_lines.TryRead(out ReadOnlySpan<char> line))
        {
            line = WithoutComment(line);
            int count = line.SplitAny(words, ReadOnlySpan<char>.Empty, StringSplitOptions.RemoveEmptyEntries);
            if (count == 0)
                continue;
            if (_operations == 0 && char.IsAsciiDigit(line[words[0]][0]))
            {
                ReadHeader(line, words[..count]);
            }
            else if (ReadOperation(line, words[..count]) is { } call)
            {
                step = call;
                return true;
            }
        }

        if (_operations == 0 && _headerNumbers == 0)
            throw new UserError($"{Path} is empty: it has no header and no operations.");
        if (_headerNumbers == MostHeaderNumbers && _operations < _promised)
            Warnings.Add($"{Path} is cut short: its header counts {_promised} operations, and it has {_operations}.");
        _promised = 0;
        return false;
    }

    /// <summary>Also drops a byte-order mark, and the Ctrl-Z that ends old files from Windows.</summary>
    private static ReadOnlySpan<char> WithoutComment(ReadOnlySpan<char> line)
    {
        int comment = line.IndexOfAny('#', ';');
        line = comment >= 0 ? line[..comment] : line;
        comment = line.IndexOf("//");
        return (comment >= 0 ? line[..comment] : line).Trim("\ufeff\u001a");
    }

    private static long Number(ReadOnlySpan<char> word, string meaning, long least = 0) =>
        long.TryParse(word, NumberStyles.AllowLeadingSign, CultureInfo.InvariantCulture, out long value)
            && value >= least
            ? value
            : throw new InvalidDataException(
                $"bad number {TextLines.Quote(word)}: {meaning} is a whole number from 0 to {long.MaxValue}");

    private void ReadHeader(ReadOnlySpan<char> line, ReadOnlySpan<Range> words)
    {
        foreach (Range word in words)
        {
            if (++_headerNumbers > MostHeaderNumbers)
            {
                throw new InvalidDataException(
                    $"the header has more than {MostHeaderNumbers} numbers; an operation starts with a, r or f");
            }

            if (!double.TryParse(line[word], NumberStyles.AllowDecimalPoint, null, out double number))
                throw new InvalidDataException($"bad number {TextLines.Quote(line[word])} in the header");
            if (_headerNumbers == PlaceOfCount)
                _promised = number;
        }
    }

    /// <summary>Null for a write, which is no call.</summary>
    private Step? ReadOperation(ReadOnlySpan<char> line, ReadOnlySpan<Range> words)
    {
        char operation = line[words[0]] is [var letter] ? char.ToLowerInvariant(letter) : ' ';
        if (operation is not ('a' or 'r' or 'f' or 'w'))
        {
            throw new InvalidDataException(
                $"unknown operation {TextLines.Quote(line[words[0]])}: expected a, r, f or w");
        }

        // As in the lab's driver, a missing size is the last one that was read.
        if (words.Length == 3 ? operation == 'f' : words.Length != 2 || (operation != 'f' && _lastSize == null))
        {
            throw new InvalidDataException(
                $"expected '{operation} ID{(operation == 'f' ? "" : " BYTES")}', not {TextLines.Quote(line.Trim())}");
        }

        _operations++;
        long id = Number(line[words[1]], "an id", operation == 'f' ? NullId : 0);
        LastId = id;
        if (words.Length == 3)
            _lastSize = (ulong)Number(line[words[2]], "a size");
        return operation switch
        {
            'w' => null,
            'f' => Free(id),
            _ => Allocate(id, _lastSize.GetValueOrDefault(), isResize: operation == 'r'),
        };
    }

    /// <summary>A block resized to 0 keeps its id: some traces then free it, and others allocate it anew.</summary>
    private Step Allocate(long id, ulong size, bool isResize)
    {
        if (!isResize && Ledger.SizeOf(id) > 0)
            throw new InvalidDataException($"id {id} is allocated again while it is live");
        _ = isResize ? Calls.Realloc++ : Calls.Malloc++;
        return Ledger.Allocate(id, size);
    }

    private Step Free(long id)
    {
        Calls.Free++;
        Step step = Ledger.Free(id);
        return step.Kind == StepKind.Free || id == NullId || _isScript
            ? step
            : throw new InvalidDataException($"free of unknown id {id}: it was never allocated, or is free already");
    }
}
