using System.Globalization;
using MallocShim.Cli.Profiles;

namespace MallocShim.Cli.Debugging;

/// <summary>A call stack of a report, and what happened there, such as "allocated". It is empty if unknown.</summary>
internal sealed record MistakeStack(string Event, List<Frame> Frames);

/// <summary>One report of the guard's, before its frames have names.</summary>
/// <param name="Process">The process that made the mistake.</param>
/// <param name="Headline">The kind of mistake, a colon, and the rest.</param>
/// <param name="Stacks">Its stacks, in the report's order.</param>
internal sealed record Mistake(int Process, string Headline, List<MistakeStack> Stacks)
{
    public const string Mismatch = "mismatch";

    /// <summary>The kinds that the guard reports, as suppressions and JSON name them.</summary>
    public static string[] Kinds { get; } =
        [Mismatch, "overflow", "underflow", "use-after-free", "double-free", "invalid-free", "bad-pointer"];

    public string Kind => Headline.Split(':')[0].Replace(' ', '-');

    /// <summary>For a mismatch, the id under which the process counts its repeats.</summary>
    public string? Id { get; private set; }

    /// <summary>Reads a report's lines, without the closing one.</summary>
    public static Mistake Parse(int process, List<string> lines)
    {
        const string IdStart = "  its repeats are counted as mismatch ";
        var mistake = new Mistake(process, lines[0].Replace("mallocshim: ", ""), []);
        foreach (string line in lines.Skip(1))
        {
            if (line.StartsWith(IdStart, StringComparison.Ordinal))
                mistake.Id = line[IdStart.Length..];
            else if (!line.StartsWith("    #", StringComparison.Ordinal))
                mistake.Stacks.Add(new MistakeStack(line.Split(" at")[0].Trim(), []));
            else if (mistake.Stacks.Count > 0)
                mistake.Stacks[^1].Frames.Add(FrameLine.Parse(line)?.Frame ?? InUnknownFile(line));
        }
        return mistake;
    }

    private static Frame InUnknownFile(string line)
    {
        string digits = line.Split("0x").ElementAtOrDefault(1)?.Split(' ')[0] ?? "";
        _ = ulong.TryParse(digits, NumberStyles.AllowHexSpecifier, null, out ulong address);
        return new Frame(new CodeFile("(unknown)", "", 0, 0), address);
    }
}
