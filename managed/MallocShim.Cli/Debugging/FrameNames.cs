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
    public void Learn(IEnumerable<Frame> wanted)
    {
        Frame[] frames = [.. wanted.Where(frame => !_places.ContainsKey(frame)).Distinct()];
        if (frames.Length == 0)
            return;

        var names = new Names(frames, search);
        foreach (Frame frame in frames)
            _places[frame] = names[frame];
        Terminal.Warn(names.Warnings.Where(_warnings.Add));
    }

    public bool Knows(Frame frame) => _places[frame] is not [{ File: null } only] || !IsAddress(only, frame);

    /// <summary>The functions that were inlined at a frame, innermost first, and then the real one.</summary>
    public Place[] PlacesOf(Frame frame) => _places[frame];

    /// <summary>A line for each of a frame's places.</summary>
    public IEnumerable<string> Describe(FrameLine line) =>
        _places[line.Frame].Select(place => line.Start + Describe(place, line.Frame));

    public string Describe(Place place, Frame frame) =>
        Terminal.Printable(
            place.Function + Whereabouts(place, frame)
            + (ReferenceEquals(place, _places[frame][^1]) ? "" : " (inlined)"));

    private static bool IsAddress(Place place, Frame frame) => place.Function == Names.AsAddress(frame);

    private string Whereabouts(Place place, Frame frame) =>
        place.File is { } file
            ? $" at {(file.StartsWith(_here, StringComparison.Ordinal) ? file[_here.Length..] : file)}:{place.Line}"
            : IsAddress(place, frame) ? "" : $" in {Path.GetFileName(frame.File.Path)}";
}
