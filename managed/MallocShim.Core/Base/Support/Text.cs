using System.Runtime.InteropServices;

namespace MallocShim.Core.Base.Support;

/// <summary>
/// Bytes of text that never move: a <c>u8</c> literal or a C string. It stands in for strings and spans.
/// </summary>
internal readonly unsafe struct Text(byte* start, int length)
{
    public byte* Start { get; } = start;

    public int Length { get; } = length;

    public bool IsEmpty => Length == 0;

    public byte this[int index] => Start[index];

    public static implicit operator Text(ReadOnlySpan<byte> literal) =>
        new((byte*)Unsafe.AsPointer(ref MemoryMarshal.GetReference(literal)), literal.Length);

    public static Text FromCString(byte* start)
    {
        int length = 0;
        while (start[length] != 0)
            length++;
        return new Text(start, length);
    }

    public Text Take(int count) => new(Start, count);

    public Text Skip(int count) => new(Start + count, Length - count);

    /// <summary>The text before the first separator; <paramref name="rest"/> is what follows it, if anything.</summary>
    public Text Cut(char separator, out Text rest)
    {
        int index = 0;
        while (index < Length && this[index] != separator)
            index++;
        Text head = Take(index); // First, because rest may be this very variable.
        rest = Skip(index < Length ? index + 1 : index);
        return head;
    }

    public Text Trim()
    {
        Text text = this;
        while (!text.IsEmpty && text[0] <= ' ')
            text = text.Skip(1);
        while (!text.IsEmpty && text[text.Length - 1] <= ' ')
            text = text.Take(text.Length - 1);
        return text;
    }

    /// <summary>Compares loosely: letter case does not count, and a hyphen equals an underscore.</summary>
    public bool Matches(Text other) => Length == other.Length && StartsWith(other);

    /// <inheritdoc cref="Matches"/>
    public bool StartsWith(Text prefix)
    {
        if (prefix.Length > Length)
            return false;
        for (int i = 0; i < prefix.Length; i++)
        {
            if (Fold(this[i]) != Fold(prefix[i]))
                return false;
        }
        return true;
    }

    private static int Fold(int letter) => letter switch
    {
        >= 'A' and <= 'Z' => letter - 'A' + 'a',
        '_' => '-',
        _ => letter,
    };
}
