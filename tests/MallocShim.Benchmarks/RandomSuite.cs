namespace MallocShim.Benchmarks;

/// <summary>Random programs under glibc and under builds of ours. Memory hardly varies, so each runs once.</summary>
internal static class RandomSuite
{
    private const int SeedsPerRun = 50;

    public static void Run(Plan plan)
    {
        int[] seeds = [.. Enumerable.Range(1, SeedsPerRun * plan.Runs)];
        Dictionary<string, double>[] glibcs = RunAll(seeds, preload: "");
        var table = new Table(
            $"Of {seeds.Length} random programs, those over the allowance (the greatest share of it that any used)",
            ["", .. RandomProgram.Allowances.Select(each => each.Figure), "seeds that are over"]);
        foreach (Contender contender in Contender.OursWith(plan, "MallocShim"))
        {
            Dictionary<string, double>[] own = RunAll(seeds, contender.Library);
            double[][] shares = [.. RandomProgram.Allowances.Select(each => own.Zip(glibcs, each.ShareUsed).ToArray())];
            table.Add(
                contender.Name,
                [
                    .. shares.Select(all => $"{all.Count(share => share > 1)} ({all.Max():F2})"),
                    string.Join(' ', seeds.Where(seed => shares.Any(all => all[seed - 1] > 1))),
                ]);
        }
        table.Print();
    }

    private static Dictionary<string, double>[] RunAll(int[] seeds, string preload) =>
        [.. seeds.AsParallel().AsOrdered().WithDegreeOfParallelism(2).Select(seed => RandomProgram.Run(seed, preload))];
}
