namespace MallocShim.Benchmarks;

/// <summary>A job that uses libc's <c>malloc</c>, whoever provides it.</summary>
internal sealed record Workload(string Name, Func<Command> Prepare)
{
    public static Workload[] TwoThreadPatterns { get; } =
        [.. PatternsOf("threads.c", "producer", "false-sharing", "large-blocks", "appending", "exchange")];

    /// <summary>The patterns in <c>tests/workloads</c>.</summary>
    public static Workload[] Patterns { get; } =
    [
        .. PatternsOf("one_thread.c", "batches", "replace", "medium", "buffers", "realloc", "trees", "walk"),
        .. PatternsOf("other_calls.c", "aligned", "usable-size", "calloc", "fork"),
        .. PatternsOf("objects.cpp", "new-delete", "containers"),
        .. TwoThreadPatterns,
        .. PatternsOf("threads.c", "server"),
        .. PatternsOf("many_threads.c", "busy-threads", "short-threads", "after-a-crowd"),
    ];

    /// <summary>Real programs with one thread, on the jobs in <c>tests/jobs</c>.</summary>
    public static Workload[] Programs { get; } =
    [
        new("python3", () => new Command(Python(), Job("records.py")).With("PYTHONMALLOC", "malloc")),
        new("python3-gc", () => new Command(Python(), Job("graph.py")).With("PYTHONMALLOC", "malloc")),
        new("perl", () => Installed("perl", Job("words.pl"))),
        new("lua", () => Installed("lua5.4", Job("graphs.lua"))),
        new("sqlite3", () => Installed("sqlite3", ":memory:", $".read '{Job("orders.sql")}'")),
        new("g++", () => Installed("g++", "-S", Job("containers.cpp"), "-o", "/dev/null")),
    ];

    public static string[] Flags => ["-O2", "-fno-builtin", "-pthread"];

    /// <summary>The file in <c>tests/workloads</c> that has a pattern; null for a real program.</summary>
    public string? Source { get; init; }

    public static string Build(string file) =>
        CCompiler.BuildWith(Path.GetExtension(file) == ".c" ? "gcc" : "g++", $"workloads/{file}", Flags);

    /// <summary>The interpreter itself: python3 on the PATH may be a version manager's script.</summary>
    public static string Python() =>
        Installed("python3", "-c", "import sys; print(sys.executable)").Succeed().Output.Trim();

    private static IEnumerable<Workload> PatternsOf(string program, params string[] names) =>
        names.Select(name => new Workload(name, () => new Command(Build(program), name)) { Source = program });

    private static string Job(string file) => Repository.PathTo("tests", "jobs", file);

    private static Command Installed(string program, params string[] arguments) =>
        Command.IsInstalled(program)
            ? new Command(program, arguments)
            : throw new FileNotFoundException($"{program} is not installed, and the benchmark runs it.");
}
