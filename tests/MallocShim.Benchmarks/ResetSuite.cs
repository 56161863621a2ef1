using System.Diagnostics;

namespace MallocShim.Benchmarks;

/// <summary>Two ways to end a request whose blocks are in an own heap: a free for each block, or one reset.</summary>
internal static class ResetSuite
{
    private static readonly (int Blocks, string Sizes)[] s_shapes =
        [.. from blocks in (int[])[10, 100, 10_000] from sizes in (string[])["one", "mixed"] select (blocks, sizes)];

    private static readonly (string Label, string Policy, string Threads)[] s_rows =
    [
        ("fast", "fast", "alone"),
        ("fast, another thread has used it", "fast", "after"),
        ("fast, two threads take turns", "fast", "turns"),
        ("fast, two threads in each request", "fast", "during"),
        ("best fit", "best-fit", "alone"),
        ("first fit", "first-fit", "alone"),
    ];

    public static void Run(Plan plan)
    {
        string program = CCompiler.Build(
            "workloads/requests.c", ["-O2", "-pthread", $"-I{Repository.Dist()}", .. CCompiler.LinkWith("mymalloc")]);
        var table = new Table(
            $"Microseconds per request, with frees / with a reset, by blocks and sizes, median of {plan.Runs}",
            ["", .. s_shapes.Select(shape => $"{shape.Blocks}, {shape.Sizes}")]);
        foreach ((string label, string policy, string threads) in s_rows.Where(row => plan.Wants(row.Label)))
        {
            table.Add(label, s_shapes.Select(shape =>
            {
                string[] arguments = [policy, $"{shape.Blocks}", shape.Sizes, threads];
                Figures[] figures =
                    plan.Race([new(program, [.. arguments, "frees"]), new(program, [.. arguments, "reset"])]);
                return Cell(figures[0]["microseconds"], figures[1]["microseconds"]);
            }));
        }

        const string DotNet = "fast, from .NET";
        if (plan.Wants(DotNet))
            table.Add(DotNet, s_shapes.Select(shape => RaceInDotNet(plan, shape.Blocks, shape.Sizes)));
        table.Print();
    }

    private static string Cell(double frees, double reset) =>
        frees < 10 ? $"{frees:F2} / {reset:F2}" : $"{frees:F0} / {reset:F0}";

    private static string RaceInDotNet(Plan plan, int blocks, string kind)
    {
        var random = new Random(1);
        int[] sizes =
            [.. Enumerable.Range(0, 200_000).Select(_ => kind == "one" ? 64 : 1 + random.Next(16 << random.Next(9)))];
        using NativeHeap freed = new(), reset = new();
        (double Frees, double Reset)[] runs =
        [
            .. Enumerable.Range(0, plan.Runs).Select(_ =>
                (Time(freed, blocks, sizes, resets: false), Time(reset, blocks, sizes, resets: true))),
        ];
        return Cell(
            Plan.Median([.. runs.Select(run => run.Frees).Order()]),
            Plan.Median([.. runs.Select(run => run.Reset).Order()]));
    }

    /// <summary>The loop of <c>requests.c</c>.</summary>
    private static unsafe double Time(NativeHeap heap, int count, int[] sizes, bool resets)
    {
        var blocks = new nuint[count];
        var random = new Random(1);
        int requests = 2_000_000 / count;
        long start = Stopwatch.GetTimestamp();
        for (int request = 0; request < requests; request++)
        {
            int first = random.Next(sizes.Length - count);
            for (int index = 0; index < count; index++)
                *(byte*)(blocks[index] = (nuint)heap.Alloc((nuint)sizes[first + index])) = 1;
            if (resets)
                heap.Reset();
            for (int index = 0; !resets && index < count; index++)
                heap.Free((void*)blocks[index]);
        }
        return Stopwatch.GetElapsedTime(start).TotalMicroseconds / requests;
    }
}
