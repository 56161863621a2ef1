using MallocShim.Cli.Launching;

namespace MallocShim.Cli.Checking.Building;

internal sealed class NoAllocatorError(string message) : UserError(message);

/// <summary>The files on the command line, by what they are.</summary>
internal sealed class Inputs
{
    private readonly List<string> _headerFolders = [];

    public Inputs(string[] paths)
    {
        foreach (string path in paths.Distinct())
            Add(path);

        if (Library == null && Sources.Count == 0)
            throw new UserError("check needs C sources (.c) or a shared library, and none was named.");
        if (Library != null && Sources.Count > 0)
            throw new UserError($"check takes C sources or a shared library, and not both: {Library}, {Sources[0]}.");
    }

    public List<string> Sources { get; } = [];

    /// <summary>Further sources, which are used only if they define something that is missing.</summary>
    public List<string> Spares { get; } = [];

    /// <summary>Where to look for a header that is not beside its source, nor the system's.</summary>
    public List<string> SpareHeaderFolders { get; } = [];

    public IEnumerable<string> HeaderFlags =>
        _headerFolders.Select(folder => $"-I{folder}")
            .Concat(LikelyHeaderFolders.SelectMany(folder => (string[])["-idirafter", folder]));

    /// <summary>The headers that the sources may include, but for the system's.</summary>
    public IEnumerable<string> Headers =>
        _headerFolders.Concat(LikelyHeaderFolders).SelectMany(folder => Directory.GetFiles(folder, "*.h"))
            .Where(path => RegularFile.At(path) != null);

    public List<string> Traces { get; } = [];

    public string? Library { get; private set; }

    /// <summary>The files that have the allocator.</summary>
    public string[] Code => Library != null ? [Library] : [.. Sources];

    private IEnumerable<string> LikelyHeaderFolders =>
        Sources.Select(source => Path.GetDirectoryName(Path.GetFullPath(source))!)
            .SelectMany(folder => (string[])[folder, Path.Combine(folder, "..", "include")])
            .Concat(SpareHeaderFolders).Distinct().Where(Directory.Exists);

    public static NoAllocatorError NoAllocatorIn(IEnumerable<string> files, IReadOnlySet<string> defined) =>
        new($"found no allocator in {string.Join(", ", files)}. "
            + (Family.Known.FirstOrDefault(family => defined.Contains(family.Malloc)) is not { } half
                ? $"It must define one of these, with its free: {Family.NamesOf(Family.Known)}."
                : defined.Contains(half.Free) ? $"It defines {half.Malloc}, but never calls {half.Kit} for memory."
                : $"It defines {half.Malloc}, but no {half.Free}."));

    private void Add(string path)
    {
        if (Directory.Exists(path))
        {
            throw new UserError(
                $"{path} is a folder. Name the files in it, {Path.Combine(path, "*.c")}, or use --class.");
        }
        if (!File.Exists(path))
            throw new UserError($"cannot read '{path}': there is no such file.");

        switch (Path.GetExtension(path))
        {
            case ".c":
                Sources.Add(path);
                break;
            case ".h":
                _headerFolders.Add(Path.GetDirectoryName(Path.GetFullPath(path))!);
                break;
            case ".cc" or ".cpp" or ".cxx" or ".a":
                throw new UserError($"{path} is not a C source. Build a shared library of it, and name that.");
            case var _ when RegularFile.At(path) != null && ObjectFile.IsOne(path):
                AddLibrary(path);
                break;
            default:
                Traces.Add(path);
                break;
        }
    }

    private void AddLibrary(string path)
    {
        if (ObjectFile.Open(path) is not { IsLibrary: true, Is32Bit: false })
            throw new UserError($"{path} is not a 64-bit shared library. Name its C sources instead.");
        Library = Library == null ? path : throw new UserError($"check takes one library, not {Library} and {path}.");
    }
}
