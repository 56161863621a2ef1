namespace MallocShim.Benchmarks;

/// <summary>The patterns as static musl programs, with musl's own <c>malloc</c> and with ours linked in.</summary>
internal static class MuslSuite
{
    public static void Run(Plan plan)
    {
        if (!Command.IsInstalled("musl-gcc"))
            throw new FileNotFoundException("musl-gcc is not installed (Debian: apt install musl-tools).");

        Contender[] contenders = [new("MallocShim"), new("musl")];
        string[][] libraries = [[Repository.Dist("musl/libmallocshim.a")], []];
        new Comparison(
            plan.Runs,
            contenders,
            [
                .. from pattern in Workload.Patterns
                   where plan.Wants(pattern.Name) && Path.GetExtension(pattern.Source) == ".c"
                   select (pattern.Name, plan.Race(
                       contenders.Zip(libraries, (contender, library) => contender.Measure(Build(pattern, library))))),
            ]).PrintTimeAndMemory();
    }

    private static Command Build(Workload pattern, string[] library) =>
        new(
            CCompiler.BuildWith("musl-gcc", $"workloads/{pattern.Source}", [.. Workload.Flags, "-static", .. library]),
            pattern.Name);
}
