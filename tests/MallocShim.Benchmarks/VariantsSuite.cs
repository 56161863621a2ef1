namespace MallocShim.Benchmarks;

/// <summary>
/// The course's three workloads under every policy, and under the settings of the published variants.
/// </summary>
internal static class VariantsSuite
{
    private static readonly string[] s_header24 = ["MALLOCSHIM_EXTRA_BYTES=16", "MALLOCSHIM_SPLIT_THRESHOLD=48"];

    private static readonly string[] s_header48 =
        ["MALLOCSHIM_EXTRA_BYTES=40", "MALLOCSHIM_SPLIT_THRESHOLD=56", "MALLOCSHIM_HAND_OUT=tail"];

    private static readonly (Contender Contender, string Macro)[] s_variants =
    [
        (new("first-fit"), "FF"),
        (new("first-fit, 24-byte header", s_header24), "FF"),
        (new("best-fit"), "BF"),
        (new("best-fit, 24-byte header", s_header24), "BF"),
        (new("worst-fit"), "WF"),
        (new("lifo-fit", "MALLOCSHIM_COURSE_POLICY=lifo-fit"), "FF"),
        (new("lifo-fit, 48-byte header", ["MALLOCSHIM_COURSE_POLICY=lifo-fit", .. s_header48]), "FF"),
        (new("good-fit", "MALLOCSHIM_COURSE_POLICY=good-fit"), "BF"),
        (new(
            "good-fit, 48-byte header",
            ["MALLOCSHIM_COURSE_POLICY=good-fit", "MALLOCSHIM_UNSPLITTABLE=skip", .. s_header48]), "BF"),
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
