using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Checking.Building;

/// <summary>The code under test, ready to run. A 32-bit one is linked into its driver.</summary>
/// <param name="path">Its file.</param>
/// <param name="driverPath">The program that runs it.</param>
/// <param name="workspace">Where that may write.</param>
/// <param name="families">The allocators in it.</param>
/// <param name="defined">The functions that its author's files export, though this file may not.</param>
internal sealed class Subject(
    string path, string driverPath, Workspace workspace, Family[] families, HashSet<string> defined)
{
    private static readonly string[] s_breakFunctions = ["sbrk", "brk"];

    private static readonly string[] s_otherSources =
    [
        "mmap", "mmap64", "malloc", "calloc", "realloc", "aligned_alloc", "posix_memalign", "memalign", "valloc",
        "syscall", "dlsym", "__libc_malloc",
    ];

    public string Path => path;

    public string DriverPath => driverPath;

    public Workspace Workspace => workspace;

    public Family[] Families => families;

    public HashSet<string> Defined => defined;

    /// <summary>The functions beside the allocator that it never calls. For a library, all may be such.</summary>
    public HashSet<string> Unused { get => field ?? defined; set; }

    /// <summary>The same code built for speed; null if it was built elsewhere.</summary>
    public Lazy<Subject>? Optimised { get; set; }

    public ObjectFile Symbols { get; } = ObjectFile.Open(path);

    public int Bits => Symbols.Is32Bit ? 32 : 64;

    public bool UsesBreak => s_breakFunctions.Any(Symbols.Imports.Contains);

    public bool UsesMappings => Symbols.Imports.Contains("mmap") || Symbols.Imports.Contains("mmap64");

    /// <summary>Whether it can get memory in a way that the checker cannot follow.</summary>
    public bool HasOtherSources => s_otherSources.Any(Symbols.Imports.Contains);

    public static Subject Load(string library, Toolchain toolchain)
    {
        var symbols = ObjectFile.Open(library);
        return new Subject(
            System.IO.Path.GetFullPath(library), toolchain.Driver64, toolchain.Workspace,
            Family.In(symbols.Exports, symbols.Imports), [.. symbols.Exports.Intersect(symbols.Functions)]);
    }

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
        string[] frames =
            [.. addresses.SelectMany((address, index) => address + 1 == addresses[0] ? [] : Describe(address, index))];

        // A recursion is shown once.
        return
        [
            .. frames.GroupBy(frame => frame)
                .Select(same => same.Count() > 2 ? $"{same.Key}, again and again" : same.Key),
        ];
    }

    private static bool IsSystemHeader(string file) => file.StartsWith("/usr/include/", StringComparison.Ordinal);
}
