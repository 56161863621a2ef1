using MallocShim.Cli.Launching;

namespace MallocShim.Cli.Checking.Building;

/// <summary>The files on the command line, by what they are.</summary>
internal sealed class Inputs
{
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

    public List<string> HeaderFolders { get; } = [];

    public List<string> Traces { get; } = [];

    public string? Library { get; private set; }

    /// <summary>The files that have the allocator.</summary>
    public string[] Code => Library != null ? [Library] : [.. Sources];

    public static UserError NoAllocatorIn(IEnumerable<string> files) =>
        new($"found no allocator in {string.Join(", ", files)}. It must define one of these, with its free: "
            + $"{Family.NamesOf(Family.Known)}.");

    private void Add(string path)
    {
        if (Directory.Exists(path))
            throw new UserError($"{path} is a folder. Name the files in it: {Path.Combine(path, "*.c")}");
        if (!File.Exists(path))
            throw new UserError($"cannot read '{path}': there is no such file.");

        switch (Path.GetExtension(path))
        {
            case ".c":
                Sources.Add(path);
                break;
            case ".h":
                HeaderFolders.Add(Path.GetDirectoryName(Path.GetFullPath(path))!);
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
