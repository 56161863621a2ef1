namespace MallocShim.Benchmarks;

/// <summary>memgrind in the fixed arena, beside the same arena in plain C. Both are shared libraries.</summary>
internal static class ArenaSuite
{
    private static readonly (string Name, string[] Flags)[] s_shapes =
        [("4096, aligned", []), ("5000, packed", ["-DMYMALLOC_ARENA_SIZE=5000", "-DMYMALLOC_ALIGNMENT=1"])];

    public static void Run(Plan plan)
    {
        // The differences are small, so many short turns beat a few long ones.
        plan = plan with { Runs = 5 * plan.Runs };
        string[] workloads = ["A", "B", "C", "D", "E", "F", "G", "H"];
        var table = new Table($"memgrind: microseconds per run, median of {plan.Runs}", ["", .. workloads]);
        foreach ((string name, string[] shape) in s_shapes)
        {
            string[] flags = [.. shape, "-O2", $"-I{Repository.Dist()}"];
            string plain = CCompiler.Build("workloads/plain_arena.c", [.. flags, "-shared", "-fPIC"]);
            Figures[] results =
                plan.Race([Memgrind([.. flags, .. CCompiler.LinkWith("mymalloc")]), Memgrind([.. flags, plain])]);
            table.Add(name, workloads.Select(workload => $"{results[0][workload]:F2}"));
            table.Add("plain C", workloads.Select(workload => $"{results[1][workload]:F2}"));
            table.Add("ratio", workloads.Select(workload => $"{results[0][workload] / results[1][workload]:F2}"));
        }
        table.Print();
    }

    private static Command Memgrind(string[] flags) => new(CCompiler.Build("workloads/memgrind.c", flags), "1000");
}
