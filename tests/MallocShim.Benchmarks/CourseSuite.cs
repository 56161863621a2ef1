namespace MallocShim.Benchmarks;

/// <summary>The course's three workloads, under the exact policies and under glibc.</summary>
internal static class CourseSuite
{
    public static string[] Workloads { get; } = ["equal", "small", "large"];

    /// <summary>Each with the macro that picks it in <c>contender.h</c>. The first is the yardstick.</summary>
    public static (string Name, string Macro)[] Contenders { get; } =
        [("glibc", "GLIBC"), ("first fit", "FF"), ("best fit", "BF")];

    public static string Build(string workload, string macro) =>
        CCompiler.Build(
            $"workloads/{workload}.c",
            [
                $"-D{macro}",
                "-fno-builtin",
                .. macro == "FAST" ? CCompiler.LinkWith("mallocshim") : [],
                .. CCompiler.CourseFlags,
            ]);

    public static void Run(Plan plan) => Compare(plan, Contenders);

    /// <summary>One run only: the list takes about a minute for the large workload.</summary>
    public static void RunAgainstLinkedList(Plan plan) =>
        Compare(
            plan with { Runs = 1 }, [.. Contenders, ("list, first fit", "LIST_FF"), ("list, best fit", "LIST_BF")]);

    private static void Compare(Plan plan, (string Name, string Macro)[] contenders)
    {
        string[] workloads = [.. Workloads.Where(plan.Wants)];
        if (workloads.Length == 0)
            return;

        Figures[][] results = [.. workloads.Select(workload =>
            plan.Race(contenders.Select(contender => new Command(Build("course", contender.Macro), workload))))];

        var table = new Table(
            $"Course workloads: seconds (fragmentation), median of {plan.Runs}",
            ["", .. workloads, "time / glibc's"]);
        foreach ((int index, (string name, _)) in contenders.Index())
        {
            double ratio = Plan.GeometricMean(results.Select(race => race[index].Seconds / race[0].Seconds));
            table.Add(
                name,
                [
                    .. results.Select(race => $"{race[index].Seconds:F3} ({race[index]["fragmentation"]:F3})"),
                    $"{ratio:F2}",
                ]);
        }
        table.Print();
    }
}
