using MallocShim.Cli.Profiles;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Pages;

/// <summary>A function, with the paths of its source files and of the programs or libraries that hold it.</summary>
internal sealed class NamedFunction(string name)
{
    public string Name => name;

    public List<string> Files { get; } = [];
}

/// <summary>Each site's stack as functions, outermost first. All frames of one name share one function.</summary>
internal sealed class NamedStacks
{
    private const int MostFiles = 8;

    private readonly Dictionary<string, NamedFunction> _byName = [];
    private readonly Dictionary<Frame, NamedFunction[]> _byFrame = [];
    private readonly Names _names;

    private NamedStacks(Names names) => _names = names;

    public static NamedFunction[][] Of(Site[] sites, Names names) => [.. sites.Select(new NamedStacks(names).StackOf)];

    private NamedFunction[] StackOf(Site site)
    {
        NamedFunction[] stack = site.Frames.Length > 0
            ? [.. site.Frames.SelectMany(FunctionsAt)]
            : [.. _names.Of(site).Select(place => FunctionOf(place, null))];
        if (site is { IsFolded: true, Frames.Length: > 0 })
            stack = [.. stack, FunctionOf(Names.FoldedCallers, null)];
        Array.Reverse(stack);
        return stack;
    }

    private NamedFunction[] FunctionsAt(Frame frame) =>
        _byFrame.TryGetValue(frame, out NamedFunction[]? known)
            ? known
            : _byFrame[frame] = [.. _names[frame].Select(place => FunctionOf(place, frame.File.Path))];

    private NamedFunction FunctionOf(Place place, string? holder)
    {
        if (!_byName.TryGetValue(place.Function, out NamedFunction? function))
            _byName[place.Function] = function = new NamedFunction(place.Function);
        foreach (string? path in (ReadOnlySpan<string?>)[place.File, holder])
        {
            if (path != null && function.Files.Count < MostFiles && !function.Files.Contains(path))
                function.Files.Add(path);
        }

        return function;
    }
}
