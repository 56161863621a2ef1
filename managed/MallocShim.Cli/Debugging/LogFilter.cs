using System.Text;

namespace MallocShim.Cli.Debugging;

/// <summary>Copies a log with its frames named. Every other byte stays as it is.</summary>
internal static class LogFilter
{
    private const int BufferSize = 1 << 20;

    /// <summary>Whole lines go out as soon as they have come, so the input may be a log that is followed.</summary>
    public static void Copy(Stream input, Stream output, FrameNames names)
    {
        byte[] buffer = new byte[BufferSize];
        int held = 0;
        for (int count; (count = input.Read(buffer.AsSpan(held))) > 0;)
        {
            held += count;
            int whole = buffer.AsSpan(0, held).LastIndexOf((byte)'\n') + 1;

            // A line that fills the buffer is no frame, and goes out in pieces.
            if (whole == 0 && held == BufferSize)
                whole = held;
            CopyLines(buffer.AsSpan(0, whole), output, names);
            buffer.AsSpan(whole..held).CopyTo(buffer);
            held -= whole;
        }

        CopyLines(buffer.AsSpan(0, held), output, names);
    }

    private static void CopyLines(ReadOnlySpan<byte> text, Stream output, FrameNames names)
    {
        List<(Range Bytes, FrameLine Line)> frames = [];
        foreach (Range line in text.Split((byte)'\n'))
        {
            if (FrameLine.Parse(Encoding.UTF8.GetString(text[line])) is { } frame)
                frames.Add((line.Start..(line.Start.Value + text[line].TrimEnd((byte)'\r').Length), frame));
        }

        names.Learn(frames.Select(frame => frame.Line.Frame));
        Index copied = 0;

        // An unknown frame keeps its build id, for another try where the symbols are.
        foreach ((Range bytes, FrameLine line) in frames.Where(frame => names.Knows(frame.Line.Frame)))
        {
            output.Write(text[copied..bytes.Start]);
            output.Write(Encoding.UTF8.GetBytes(string.Join('\n', names.Describe(line))));
            copied = bytes.End;
        }

        output.Write(text[copied..]);
    }
}
