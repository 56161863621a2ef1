using MallocShim.Core.Os;

namespace MallocShim.Core.Exports;

/// <summary>One environment variable, and the ways to read its value. Choices are lists such as <c>on|off</c>.</summary>
internal readonly struct Setting(Text name, Text value)
{
    public Text Name { get; } = name;

    public Text Value { get; } = value;

    public bool IsOn => IndexIn("1|on|yes|true"u8, Value.Trim()) >= 0;

    public bool IsOff => IndexIn("0|off|no|false"u8, Value.Trim()) >= 0;

    /// <summary>A word's place among the choices, or -1.</summary>
    public static int IndexIn(Text choices, Text word)
    {
        for (int index = 0; !choices.IsEmpty; index++)
        {
            if (choices.Cut('|', out choices).Matches(word))
                return index;
        }
        return -1;
    }

    /// <summary>The value's place among the choices; or a warning, and the first.</summary>
    public int Choose(Text choices)
    {
        int index = IndexIn(choices, Value.Trim());
        if (index < 0)
            Warn("expected "u8, choices);
        return Math.Max(index, 0);
    }

    /// <summary>The value as on or off; or a warning, and the fallback.</summary>
    public bool ReadSwitch(bool fallback)
    {
        if (IsOn || IsOff)
            return IsOn;
        Warn("expected "u8, "on|off"u8);
        return fallback;
    }

    [MethodImpl(NoInlining)]
    public void Warn(Text problem, Text choices)
    {
        Writer.OpenMessage(out Writer line);
        line.Put("ignoring "u8).PutUserText(Name).Put('=').PutUserText(Value).Put(": "u8).Put(problem).Put(choices);
        line.EndLine();
    }
}
