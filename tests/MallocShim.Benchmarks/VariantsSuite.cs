namespace MallocShim.Benchmarks;

/// <summary>
/// The course's three workloads under every policy, and under the settings of the published variants.
/// </summary>
internal static class VariantsSuite
{
    private static readonly (Contender Contender, string Macro)[] s_variants =
    [
        (new("first-fit"), "FF"),
        (new("first-fit, threshold 32", "MALLOCSHIM_SPLIT_THRESHOLD=32"), "FF"),
        (new("best-fit"), "BF"),
        (new("best-fit, threshold 32", "MALLOCSHIM_SPLIT_THRESHOLD=32"), "BF"),
        (new("worst-fit"), "WF"),
        (new("lifo-fit", "MALLOCSHIM_COURSE_POLICY=lifo-fit"), "FF"),
        (new("lifo-fit, tail", "MALLOCSHIM_COURSE_POLICY=lifo-fit", "MALLOCSHIM_HAND_OUT=tail"), "FF"),
        (new("good-fit", "MALLOCSHIM_COURSE_POLICY=good-fit"), "BF"),
        (new("good-fit, tail", "MALLOCSHIM_COURSE_POLICY=good-fit", "MALLOCSHIM_HAND_OUT=tail"), "BF"),
        (new("fast"), "FAST"),
    ];

    public static void Run(Plan plan)
    {
        string[] workloads = [.. CourseSuite.Workloads.Where(plan.Wants)];
        Figures[][] results = [.. workloads.Select(workload => plan.Race(
            s_variants.Select(variant =>
                variant.Contender.Run(new Command(CourseSuite.Build("course", variant.Macro), workload)))))];

        var table = new Table($"Variants: seconds (free share, scatter), median of {plan.Runs}", ["", .. workloads]);
        foreach ((int index, (Contender contender, _)) in s_variants.Index())
        {
            table.Add(
                contender.Name,
                results.Select(race =>
                    $"{race[index].Seconds:F3} ({race[index]["fragmentation"]:F3}, {race[index]["scatter"]:F3})"));
        }
        table.Print();
    }
}
