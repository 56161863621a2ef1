using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Entry.Process;

/// <summary>
/// One environment variable, and the ways to read its value. Choices are lists such as <c>on|off</c>.
/// </summary>
internal readonly struct Setting(Text name, Text value)
{
    public Text Name { get; } = name;

    public Text Value { get; } = value;

    public bool IsOn => IndexIn("1|on|yes|true"u8, Value.Trim()) >= 0;

    public bool IsOff => IndexIn("0|off|no|false"u8, Value.Trim()) >= 0;

    /// <summary>A word's index among the choices, or -1.</summary>
    public static int IndexIn(Text choices, Text word)
    {
        for (int index = 0; !choices.IsEmpty; index++)
        {
            if (choices.Cut('|', out choices).Matches(word))
                return index;
        }
        return -1;
    }

    public static Text At(Text choices, int index)
    {
        for (; index > 0; index--)
            choices.Cut('|', out choices);
        return choices.Cut('|', out _);
    }

    /// <summary>The value's index among the choices. For any other value, warns and returns null.</summary>
    public int? Choose(Text choices)
    {
        int index = IndexIn(choices, Value.Trim());
        if (index >= 0)
            return index;
        Warn("expected "u8, choices);
        return null;
    }

    /// <summary>The value as on or off. For any other value, warns and returns the fallback.</summary>
    public bool ReadSwitch(bool fallback)
    {
        if (IsOn || IsOff)
            return IsOn;
        Warn("expected "u8, "on|off"u8);
        return fallback;
    }

    /// <summary>The value as a size in bytes. For any other value, warns and returns null.</summary>
    public nuint? ReadSize(Text examples)
    {
        nuint? size = ParseSize(Value.Trim());
        if (size == null)
            Warn("expected "u8, examples);
        return size;
    }

    /// <summary>As <see cref="ReadSize"/>, but "off" gives the largest size.</summary>
    public nuint? ReadSizeOrOff() =>
        IsOff ? nuint.MaxValue : ReadSize("a size such as 65536, 64K, 256M or 1.5GiB, or off"u8);

    /// <summary>
    /// The value as glibc reads its own variables: decimal, octal or hexadecimal, up to the first other character, and
    /// with no warning. A negative number wraps around.
    /// </summary>
    public nuint? ReadCNumber()
    {
        Text text = Value.Trim();
        bool isNegative = text.StartsWith("-"u8);
        text = text.Skip(isNegative || text.StartsWith("+"u8) ? 1 : 0);
        uint radix = text.StartsWith("0x"u8) ? 16u : text.StartsWith("0"u8) ? 8u : 10u;
        text = text.Skip(radix == 16 ? 2 : 0);

        nuint number = 0;
        int length = 0;
        for (; length < text.Length && DigitOf(text[length]) is var digit && digit < radix; length++)
            number = number > (nuint.MaxValue - digit) / radix ? nuint.MaxValue : (number * radix) + digit;
        return length == 0 ? null : isNegative ? 0 - number : number;
    }

    public void ReadPath(ref OutputPath path)
    {
        if (!IsOff && !path.Set(Value))
            Warn("expected "u8, "a path of fewer than 4096 bytes"u8);
    }

    [MethodImpl(NoInlining)]
    public void Warn(Text problem, Text choices)
    {
        Writer.OpenMessage(out Writer line);
        line.Put("ignoring "u8).PutUserText(Name).Put('=').PutUserText(Value).Put(": "u8).Put(problem).Put(choices);
        line.EndLine();
    }

    private static uint DigitOf(uint letter) =>
        letter - '0' < 10 ? letter - '0' : (letter | 0x20) - 'a' < 6 ? (letter | 0x20) - 'a' + 10 : uint.MaxValue;

    /// <summary>Reads a decimal number and a unit. Every unit is a power of 1024, however it is spelled.</summary>
    private static nuint? ParseSize(Text text)
    {
        double digits = 0;
        double divisor = 0; // Zero until the decimal point.
        int length = 0;
        for (; length < text.Length; length++)
        {
            if (text[length] is >= (byte)'0' and <= (byte)'9')
                (digits, divisor) = ((digits * 10) + text[length] - '0', divisor * 10);
            else if (text[length] == '.' && divisor == 0 && length > 0)
                divisor = 1;
            else
                break;
        }

        // Three spellings for each power, in rising order.
        int unit = IndexIn("|b|bytes|k|kb|kib|m|mb|mib|g|gb|gib|t|tb|tib"u8, text.Skip(length).Trim());
        double size = digits / (divisor == 0 ? 1 : divisor) * (1L << (10 * (unit / 3)));
        bool isPartOfAByte = divisor != 0 && unit < 3;
        return length > 0 && unit >= 0 && !isPartOfAByte && size < long.MaxValue
            ? (nuint)double.ConvertToIntegerNative<long>(size)
            : null;
    }
}
