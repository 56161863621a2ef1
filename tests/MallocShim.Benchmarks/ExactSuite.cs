namespace MallocShim.Benchmarks;

/// <summary>The exact policies under real programs, beside glibc.</summary>
internal static class ExactSuite
{
    public static void Run(Plan plan) =>
        Comparison.Measure(
            plan, Workload.Programs, [Contender.Glibc, Contender.Ours("best-fit"), Contender.Ours("first-fit")])
            .PrintTimeAndMemory();
}
