using MallocShim.Cli.Launching;
using MallocShim.Cli.Profiles;

namespace MallocShim.Cli.Symbols;

/// <summary>
/// A function, and the line in it if that is known. An unknown function is a file's name and an address.
/// </summary>
internal sealed record Place(string Function, string? File = null, int? Line = null);

/// <summary>The names of a profile's frames. They come only from a file that is the one that ran.</summary>
internal sealed class Names
{
    private const string DebugFiles = "/usr/lib/debug/.build-id";

    private readonly Dictionary<Frame, Place[]> _places = [];

    public Names(Profile profile)
    {
        foreach (IGrouping<CodeFile, Frame> frames in
            profile.Sites.SelectMany(site => site.Frames).Distinct().GroupBy(frame => frame.File))
        {
            Add(frames.Key, [.. frames]);
        }

        Dictionary<string, string>? plain =
            Binutils.Demangle(_places.Values.SelectMany(places => places).Select(place => place.Function));
        if (plain == null)
            Warnings.Add("c++filt could not be run, so names stay mangled. It is part of binutils.");
        foreach (Place[] places in _places.Values)
        {
            foreach ((int index, Place place) in places.Index())
                places[index] = place with { Function = plain?.GetValueOrDefault(place.Function) ?? place.Function };
        }
    }

    public SortedSet<string> Warnings { get; } = [];

    /// <summary>The functions that were inlined at a frame, innermost first, and then the real one.</summary>
    public Place[] this[Frame frame] => _places[frame];

    /// <summary>A site's whole stack, innermost first. It is never empty.</summary>
    public Place[] Of(Site site) =>
        site.Frames.Length > 0 ? [.. site.Frames.SelectMany(frame => _places[frame])] : [new Place("(no stack)")];

    private static bool IsSame(CodeFile ran, ElfFile found) =>
        ran.BuildId == found.BuildId
        && (ran.BuildId != "" || (RegularFile.At(found.Path) is { } file && file.Length == ran.Length
            && file.LastWriteTimeUtc == DateTime.UnixEpoch.AddTicks(ran.ModifiedNanoseconds / 100)));

    private ElfFile? Open(CodeFile file)
    {
        string id = file.BuildId;
        ElfFile? found = (id.Length > 2 ? ElfFile.TryOpen($"{DebugFiles}/{id[..2]}/{id[2..]}.debug") : null)
            ?? ElfFile.TryOpen(file.Path);
        if (found != null && IsSame(file, found))
            return found;
        string problem = found == null ? "cannot be read" : "has changed since the profile was made";
        Warnings.Add($"{file.Path} {problem}, so its functions are shown as addresses.");
        return null;
    }

    private void Add(CodeFile file, Frame[] frames)
    {
        ElfFile? elf = Open(file);
        List<Place>[]? lines = null;
        if (elf is { HasLines: true }
            && (lines = Binutils.LinesAt(elf.Path, [.. frames.Select(frame => frame.Address)])) == null)
        {
            Warnings.Add("addr2line could not be run, so there are no source lines. It is part of binutils.");
        }

        foreach ((int index, Frame frame) in frames.Index())
        {
            string function = elf?.FunctionAt(frame.Address) ?? $"{Path.GetFileName(file.Path)}+0x{frame.Address:x}";

            // A compiler may split a function, and inline one part into the other.
            _places[frame] = lines?[index].ToArray() is [.. var inlined, var real]
                ? [.. inlined.Append(real with { Function = function }).DistinctBy(place => place.Function)]
                : [new Place(function)];
        }
    }
}
