using MallocShim.Cli.Profiles;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Debugging;

/// <summary>The names of frames that come a few at a time. No lookup or warning is repeated.</summary>
internal sealed class FrameNames(SymbolSearch search)
{
    private readonly Dictionary<Frame, Place[]> _places = [];
    private readonly HashSet<string> _warnings = [];
    private readonly string _here = Environment.CurrentDirectory + "/";

    /// <summary>Looks up many frames together, since each lookup reads whole files.</summary>
    public void Learn(IEnumerable<FrameLine?> lines)
    {
        Frame[] frames =
            [.. lines.OfType<FrameLine>().Select(line => line.Frame).Where(frame => !_places.ContainsKey(frame))];
        if (frames.Length == 0)
            return;

        var names = new Names(frames, search);
        foreach (Frame frame in frames)
            _places[frame] = names[frame];
        Terminal.Warn(names.Warnings.Where(_warnings.Add));
    }

    /// <summary>The function that a frame runs in, not one that was inlined there.</summary>
    public string FunctionOf(Frame frame) => _places[frame][^1].Function;

    public bool Knows(Frame frame) => _places[frame] is not [{ File: null } only] || !IsAddress(only, frame);

    /// <summary>A line for each function that was inlined at the frame, and then one for the real function.</summary>
    public IEnumerable<string> Describe(FrameLine line)
    {
        Place[] places = _places[line.Frame];
        return places.Select((place, index) => line.Start + Terminal.Printable(
            place.Function + Whereabouts(place, line.Frame) + (index < places.Length - 1 ? " (inlined)" : "")));
    }

    private static bool IsAddress(Place place, Frame frame) => place.Function == Names.AsAddress(frame);

    private string Whereabouts(Place place, Frame frame) =>
        place.File is { } file
            ? $" at {(file.StartsWith(_here, StringComparison.Ordinal) ? file[_here.Length..] : file)}:{place.Line}"
            : IsAddress(place, frame) ? "" : $" in {Path.GetFileName(frame.File.Path)}";
}
