using MallocShim.Cli.Profiles;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Debugging;

/// <summary>
/// Knows the mismatches that are none. A file may have its own <c>new</c> and <c>delete</c> without exporting them, as
/// one does that links the C++ library statically. The library sees only their calls of <c>malloc</c> and <c>free</c>.
/// </summary>
internal sealed class PrivateOperators(FrameNames names)
{
    // The plain and the sized forms, for one object and for an array.
    private static readonly string[] s_deletes = ["_ZdlPv", "_ZdlPvm", "_ZdaPv", "_ZdaPvm"];

    private readonly Dictionary<string, bool> _definesDelete = [];

    public bool Explain(Mistake mistake) =>
        mistake is { Kind: Mistake.Mismatch, Stacks: [{ Frames: var released }, { Frames: var allocated }] }
        && (mistake.Headline.Contains("from malloc, and was released by delete", StringComparison.Ordinal)
            ? allocated.SelectMany(names.PlacesOf).Any(IsNew)
            : mistake.Headline.EndsWith("by free or realloc", StringComparison.Ordinal)
                && released is [var caller, ..] && MayBeInDelete(caller));

    private static bool IsNew(Place place) => place.Function.StartsWith("operator new", StringComparison.Ordinal);

    private static bool IsDelete(Place place) => place.Function.StartsWith("operator delete", StringComparison.Ordinal);

    /// <summary>
    /// A <c>delete</c> that ends by calling <c>free</c> leaves no frame, so its whole file gets the doubt.
    /// </summary>
    private bool MayBeInDelete(Frame frame)
    {
        string path = frame.File.Path;
        if (!_definesDelete.TryGetValue(path, out bool defines))
            _definesDelete[path] = defines = ElfFile.TryOpen(path)?.Functions.Any(s_deletes.Contains) == true;
        return defines || names.PlacesOf(frame).Any(IsDelete);
    }
}
