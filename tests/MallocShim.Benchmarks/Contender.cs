namespace MallocShim.Benchmarks;

/// <summary>An allocator, as the environment that puts it under a program.</summary>
internal sealed record Contender(string Name, params string[] Environment)
{
    public static Contender Glibc { get; } = new("glibc");

    /// <summary>Whether it is a build of this project, and so no peer.</summary>
    public bool IsOurs { get; init; }

    /// <summary>The library that it preloads; empty for glibc.</summary>
    public string Library =>
        Environment.Select(each => each.Split('=', 2)).LastOrDefault(pair => pair[0] == "LD_PRELOAD")?[1] ?? "";

    /// <summary>The peers from Debian's packages.</summary>
    public static Contender[] Peers =>
    [
        Installed("mimalloc", "libmimalloc.so.2", "libmimalloc2.0"),
        Installed("jemalloc", "libjemalloc.so.2", "libjemalloc2"),
        Installed("tcmalloc", "libtcmalloc_minimal.so.4", "libtcmalloc-minimal4"),
    ];

    public static Contender Ours(string policy) =>
        new(policy, $"LD_PRELOAD={Repository.Dist("libmallocshim.so")}", $"MALLOCSHIM_POLICY={policy}");

    /// <summary>
    /// Some builds of an allocator keep to names of their own, and the figures would then be glibc's.
    /// </summary>
    public static Contender Preloading(string library)
    {
        string[] symbols = new Command("nm", "--dynamic", "--defined-only", library).Run().Output.Split(' ', '@', '\n');
        return symbols.Contains("malloc")
            ? new(Path.GetFileName(library).Split('.')[0], $"LD_PRELOAD={library}")
            {
                IsOurs = symbols.Contains("mallocshim_verify"),
            }
            : throw new FileNotFoundException($"{library} defines no malloc, so preloading it would measure glibc.");
    }

    /// <summary>The fast policy, glibc, the peers and the guests.</summary>
    public static Contender[] All(Plan plan) =>
        [Ours("fast") with { Name = "MallocShim", IsOurs = true }, Glibc, .. Peers, .. plan.Guests];

    /// <summary>Today's library with these variables set, and then each guest that is a build of ours.</summary>
    public static Contender[] OursWith(Plan plan, string name, params string[] variables) =>
    [
        new(name, [.. Ours("fast").Environment, .. variables]),
        .. plan.Guests.Where(guest => guest.IsOurs)
            .Select(guest => new Contender($"{name}, {guest.Name}", [.. guest.Environment, .. variables])),
    ];

    /// <summary>A command that runs the job under this allocator, and prints its time and peak memory.</summary>
    public Command Measure(Command job, int repeats = 1) =>
        new Command(CCompiler.Build("workloads/measure.c", "-O2"), $"{repeats}").Append(Run(job).Arguments);

    /// <summary>A command that runs a job that prints its own figures.</summary>
    public Command Run(Command job) =>
        new(
            "env",
            [
                .. Environment,
                .. job.Environment.Select(pair => $"{pair.Key}={pair.Value}"),
                job.Program,
                .. job.Arguments,
            ]);

    private static Contender Installed(string name, string library, string package)
    {
        string path = new Command("gcc", $"-print-file-name={library}").Succeed().Output.Trim();
        return Path.IsPathRooted(path)
            ? Preloading(path) with { Name = name }
            : throw new FileNotFoundException($"{library} is not installed (Debian: apt install {package}).");
    }
}
