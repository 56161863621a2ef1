using System.Globalization;

namespace MallocShim.Cli.Traces;

/// <summary>Reads what glibc's <c>mtrace</c> writes: a caller, a sign, an address and perhaps a size.</summary>
internal sealed class MtraceReader(Stream file, string path, byte[] start) : TraceReader(path)
{
    private readonly TextLines _lines = new(file, start);

    // The address in a line with "<", until the line with ">" that completes the realloc.
    private long? _resized;

    protected override string Place => $"{Path}:{_lines.Number}";

    /// <summary>Whether a text starts with = or @, in any encoding.</summary>
    public static bool Recognises(byte[] start) =>
        start.FirstOrDefault(each => each is > (byte)' ' and < 0x80) is (byte)'=' or (byte)'@';

    protected override bool TryRead(out Step step)
    {
        while (_lines.TryRead(out ReadOnlySpan<char> line))
        {
            line = line.TrimStart('\ufeff').Trim();
            if (line is not ([] or ['=', ..]) && ReadCall(line) is { } call)
            {
                step = call;
                return true;
            }
        }

        if (_resized != null)
            Warnings.Add($"{Path} is cut short in the middle of a realloc.");
        (step, _resized) = (default, null);
        return false;
    }

    private static ReadOnlySpan<char> TakeLastWord(ref ReadOnlySpan<char> line)
    {
        ReadOnlySpan<char> word = line[(line.LastIndexOfAny(' ', '\t') + 1)..];
        line = line[..^word.Length].TrimEnd();
        return word;
    }

    private static ulong Number(ReadOnlySpan<char> word) =>
        word is "(nil)" or "0" ? 0
        : word is ['0', 'x' or 'X', .. var digits]
            && ulong.TryParse(digits, NumberStyles.AllowHexSpecifier, CultureInfo.InvariantCulture, out ulong value)
            ? value
            : throw new InvalidDataException($"bad number {TextLines.Quote(word)}: expected one such as 0x4a0");

    /// <summary>Reads from the end, because the caller's name may have spaces. Null for half of a realloc.</summary>
    private Step? ReadCall(ReadOnlySpan<char> line)
    {
        ReadOnlySpan<char> last = TakeLastWord(ref line), beforeLast = TakeLastWord(ref line);
        ReadOnlySpan<char> sign = beforeLast is "-" or "<" ? beforeLast : TakeLastWord(ref line);
        if (sign is not ("+" or "-" or "<" or ">" or "!"))
            throw new InvalidDataException("expected a line of mtrace, such as '@ CALLER + ADDRESS SIZE'");
        if (sign is ">" != _resized.HasValue)
            throw new InvalidDataException("a realloc is a line with '<' and then one with '>'");

        switch (sign)
        {
            case "<":
                _resized = (long)Number(last);
                return null;
            case "-":
                Calls.Free++;
                return Ledger.Free((long)Number(last));
        }

        (long address, ulong size, long? old) = ((long)Number(beforeLast), Number(last), _resized);
        _resized = null;
        _ = sign is "+" ? Calls.Malloc++ : Calls.Realloc++;
        if (sign is not "!" && address != 0)
            return Ledger.Resize(old ?? address, address, size);
        Calls.Failed++;
        return default(Step);
    }
}
