using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Checking.Building;

/// <summary>The code under test, ready to run. A 32-bit one is linked into its driver.</summary>
internal sealed class Subject(string path, string driverPath, Workspace workspace)
{
    private static readonly string[] s_breakFunctions = ["sbrk", "brk"];

    private static readonly string[] s_otherSources =
    [
        "mmap", "mmap64", "malloc", "calloc", "realloc", "aligned_alloc", "posix_memalign", "memalign", "valloc",
        "syscall", "dlsym", "__libc_malloc",
    ];

    public string Path => path;

    public string DriverPath => driverPath;

    public ObjectFile Symbols { get; } = ObjectFile.Open(path);

    public int Bits => Symbols.Is32Bit ? 32 : 64;

    public bool UsesBreak => s_breakFunctions.Any(Symbols.Imports.Contains);

    /// <summary>Whether it can get memory in a way that the checker cannot follow.</summary>
    public bool HasOtherSources => s_otherSources.Any(Symbols.Imports.Contains);

    /// <summary>The static variable that holds an address, if the file has a symbol for it.</summary>
    public Variable? VariableAt(long address, Run run) =>
        Symbols.Variables.Where(each => (ulong)(address - run.LoadAddress - each.Start) < (ulong)each.Size)
            .Select(each => (Variable?)(each with { Start = each.Start + run.LoadAddress })).FirstOrDefault();

    /// <summary>The frames of a crash or a hang that are in the code under test, as text.</summary>
    public string[] StackOf(Run run)
    {
        ulong[] addresses = [.. run.Frames.Select(frame => (ulong)(frame - run.LoadAddress))];
        List<Place>[]? lines = Binutils.LinesAt(path, addresses);
        var file = ElfFile.TryOpen(path);
        IEnumerable<string> Describe(ulong address, int index) =>
            lines?[index] is { Count: > 0 } places
                ? places.Where(place => !workspace.Holds(place.File!) && !IsSystemHeader(place.File!))
                    .Select(place => $"{place.Function} ({System.IO.Path.GetFileName(place.File)}:{place.Line})")
                : file?.FunctionAt(address) is { } function ? [function] : [];

        // The first frame is the interrupted instruction. The walk finds it again, a byte earlier.
        return [.. addresses.SelectMany(
            (address, index) => address + 1 == addresses[0] ? [] : Describe(address, index))];
    }

    private static bool IsSystemHeader(string file) => file.StartsWith("/usr/include/", StringComparison.Ordinal);
}
