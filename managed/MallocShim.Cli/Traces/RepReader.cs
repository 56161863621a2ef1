using System.Globalization;

namespace MallocShim.Cli.Traces;

/// <summary>
/// Reads the text form of the CS:APP malloc lab. The header's numbers differ by year, and none is needed.
/// </summary>
internal sealed class RepReader(Stream file, string path, byte[] start) : TraceReader(path)
{
    private const int MostHeaderNumbers = 4;
    private const long NullId = -1;
    private const int LongestQuote = 30;

    private readonly TextLines _lines = new(file, start);
    private int _headerNumbers;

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
            if (Calls.Total == 0 && char.IsAsciiDigit(line[words[0]][0]))
            {
                SkipHeader(line, words[..count]);
                continue;
            }

            step = ReadOperation(line, words[..count]);
            return true;
        }
        return Calls.Total == 0 && _headerNumbers == 0
            ? throw new UserError($"{Path} is empty: it has no header and no operations.")
            : false;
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
                $"bad number {Quote(word)}: {meaning} is a whole number from 0 to {long.MaxValue}");

    private static string Quote(ReadOnlySpan<char> word) =>
        word.Length <= LongestQuote ? $"'{word}'" : $"'{word[..LongestQuote]}...'";

    private void SkipHeader(ReadOnlySpan<char> line, ReadOnlySpan<Range> words)
    {
        foreach (Range word in words)
        {
            if (++_headerNumbers > MostHeaderNumbers)
            {
                throw new InvalidDataException(
                    $"the header has more than {MostHeaderNumbers} numbers; an operation starts with a, r or f");
            }

            if (!double.TryParse(line[word], NumberStyles.AllowDecimalPoint, CultureInfo.InvariantCulture, out _))
                throw new InvalidDataException($"bad number {Quote(line[word])} in the header");
        }
    }

    private Step ReadOperation(ReadOnlySpan<char> line, ReadOnlySpan<Range> words)
    {
        char operation = line[words[0]] is [var letter] ? char.ToLowerInvariant(letter) : ' ';
        if (operation is not ('a' or 'r' or 'f'))
            throw new InvalidDataException($"unknown operation {Quote(line[words[0]])}: expected a, r or f");
        if (words.Length != (operation == 'f' ? 2 : 3))
        {
            throw new InvalidDataException(
                $"expected '{operation} ID{(operation == 'f' ? "" : " BYTES")}', not {Quote(line.Trim())}");
        }

        long id = Number(line[words[1]], "an id", operation == 'f' ? NullId : 0);
        if (operation == 'f')
        {
            Calls.Free++;
            Step step = Ledger.Free(id);
            return step.Kind == StepKind.Free || id == NullId
                ? step
                : throw new InvalidDataException(
                    $"free of unknown id {id}: it was never allocated, or is free already");
        }

        // A block resized to 0 keeps its id, because some traces then free it and others allocate it anew.
        var size = (ulong)Number(line[words[2]], "a size");
        if (operation == 'a' && Ledger.SizeOf(id) > 0)
            throw new InvalidDataException($"id {id} is allocated again while it is live");
        _ = operation == 'a' ? Calls.Malloc++ : Calls.Realloc++;
        return Ledger.Allocate(id, size);
    }
}
