namespace MallocShim.Testing;

/// <summary>
/// The programs that <c>random_program.c</c> makes from a seed, and how much more than glibc an allocator may take.
/// </summary>
public static class RandomProgram
{
    /// <summary>The figures that a program reports. Those of memory are in MiB.</summary>
    public static IReadOnlyList<Allowance> Allowances { get; } =
    [
        new("peak", 1.3, 16),
        new("idle", 1.3, 72),
        new("trimmed", 1.3, 8),
        new("faults", 2, 50_000),
        new("mappings", 2, 1000),
    ];

    public static Dictionary<string, double> Run(int seed, string preload) =>
        new Command(CCompiler.Build("workloads/random_program.c", "-O2", "-fno-builtin", "-pthread"), $"{seed}")
            .With("LD_PRELOAD", preload).Succeed().OutputLines.Select(line => line.Split(' '))
            .ToDictionary(words => words[0], words => double.Parse(words[1], null));

    /// <summary>A figure may be so many times glibc's, plus so much.</summary>
    public sealed record Allowance(string Figure, double Times, double Plus)
    {
        /// <summary>Above 1, the allowance is exceeded.</summary>
        public double ShareUsed(Dictionary<string, double> own, Dictionary<string, double> glibcs) =>
            own[Figure] / ((Times * glibcs[Figure]) + Plus);
    }
}
