using MallocShim.Cli.Profiles;

namespace MallocShim.Cli.Symbols;

/// <summary>
/// A function, and the line in it if that is known. An unknown function is a file's name and an address.
/// </summary>
internal sealed record Place(string Function, string? File = null, int? Line = null)
{
    /// <summary>Whether it is of C++'s or Rust's own library. Being internal keeps it out of the JSON.</summary>
    internal bool IsLibrary { get; init; }
}

/// <summary>The names of some frames. They come only from a file that is the one that ran.</summary>
internal sealed class Names
{
    // No real file has a longer name, and each unknown frame repeats it.
    private const int LongestFileName = 255;

    private readonly Dictionary<Frame, Place[]> _places = [];

    public Names(Profile profile, SymbolSearch? search = null)
        : this(profile.Sites.SelectMany(site => site.Frames), search)
    {
    }

    public Names(IEnumerable<Frame> frames, SymbolSearch? search = null)
    {
        var files = new SymbolFiles(search ?? new SymbolSearch());
        foreach (IGrouping<ElfFile?, IGrouping<CodeFile, Frame>> sameSymbols in
            frames.Distinct().GroupBy(frame => frame.File).GroupBy(sameFile => Find(files, sameFile.Key)))
        {
            Add(sameSymbols.Key, [.. sameSymbols.SelectMany(sameFile => sameFile)]);
        }

        Demangle();
    }

    /// <summary>What stands for the outer frames that a folded stack has lost.</summary>
    public static Place FoldedCallers { get; } = new("(folded callers)");

    public SortedSet<string> Warnings { get; } = [];

    /// <summary>The functions that were inlined at a frame, innermost first, and then the real one.</summary>
    public Place[] this[Frame frame] => _places[frame];

    /// <summary>A site's whole stack, innermost first. It is never empty.</summary>
    public Place[] Of(Site site) =>
        site.IsFolded ? [.. site.Frames.SelectMany(frame => _places[frame]), FoldedCallers]
        : site.Frames.Length > 0 ? [.. site.Frames.SelectMany(frame => _places[frame])]
        : [new Place("(no stack)")];

    /// <summary>What stands for the function of a frame that has no symbol.</summary>
    public static string AsAddress(Frame frame)
    {
        ReadOnlySpan<char> path = frame.File.Path;
        return $"{Path.GetFileName(path[Math.Max(0, path.Length - LongestFileName)..])}+0x{frame.Address:x}";
    }

    private ElfFile? Find(SymbolFiles files, CodeFile file)
    {
        ElfFile? found = files.Find(file);
        if (found == null)
            Warnings.Add($"{file.Path} {files.ProblemWith(file)}, so its functions are shown as addresses.");
        return found;
    }

    private void Add(ElfFile? elf, Frame[] frames)
    {
        Dictionary<ulong, List<Place>>? lines = elf is { HasLines: true } ? LinesOf(elf, frames) : null;
        foreach (Frame frame in frames)
        {
            string function = elf?.FunctionAt(frame.Address) ?? AsAddress(frame);

            // A compiler may split a function, and inline one part into the other.
            _places[frame] = lines?[frame.Address].ToArray() is [.. var inlined, var real]
                ? [.. inlined.Append(real with { Function = function }).DistinctBy(place => place.Function)]
                : [new Place(function)];
        }
    }

    private Dictionary<ulong, List<Place>>? LinesOf(ElfFile elf, Frame[] frames)
    {
        ulong[] addresses = [.. frames.Select(frame => frame.Address).Distinct()];

        // Under DWARF 5, binutils 2.40 may give a header's lines to the file that includes it. LLVM gets them right,
        // but does not follow shared debug data.
        List<Place>[]? lines = elf.SharesDebugData ? null : Binutils.LinesAt(elf.Path, addresses, "llvm-addr2line");
        lines ??= Binutils.LinesAt(elf.Path, addresses);
        if (lines != null)
            return addresses.Zip(lines).ToDictionary();
        Warnings.Add("addr2line could not be run, so there are no source lines. It is part of binutils.");
        return null;
    }

    private void Demangle()
    {
        string[] symbols = [.. _places.Values.SelectMany(places => places).Select(place => place.Function).Distinct()];
        Dictionary<string, string>? plain = Binutils.Demangle(symbols);
        if (plain == null)
            Warnings.Add("c++filt could not be run, so names stay mangled. It is part of binutils.");

        string Plain(string symbol) => plain?.GetValueOrDefault(symbol) ?? symbol;
        HashSet<string> ofLibraries = [.. symbols.Where(symbol => StandardLibrary.HasFunction(symbol, Plain(symbol)))];
        foreach (Place[] places in _places.Values)
        {
            foreach ((int index, Place place) in places.Index())
            {
                places[index] = place with
                {
                    Function = Plain(place.Function),
                    IsLibrary = ofLibraries.Contains(place.Function) || StandardLibrary.HasSource(place.File),
                };
            }
        }
    }
}
