using System.Text.Json;

namespace MallocShim.Benchmarks;

/// <summary>The resident memory of real servers, whose values drift in size.</summary>
internal static class ServicesSuite
{
    private static readonly Service[] s_services =
    [
        new("Redis, random deletes, 300 B to 5 KB", "redis-server", "redis", () => Load("delete 100 300 5000")),
        new("Redis, LRU, 200 B to 6 KB", "redis-server", "redis-lru", () => Load("evict 100 200 6000")),
        new("Redis, 30 KB to 2 MB", "redis-server", "redis", () => Load("delete 150 30000 2000000")),
        new("Python, 16 threads, 600 B to 10 KB", "python3", "python", Workload.Python),
        new("RocksDB, 16 readers and a writer", "db_bench", "rocksdb", () => "20"),
    ];

    /// <summary>Also writes <c>services.svg</c> to <c>build/bench</c>.</summary>
    public static void Run(Plan plan)
    {
        // Debian's Redis is linked with jemalloc, so even glibc has to be preloaded.
        Contender[] contenders =
        [
            .. Contender.All(plan)
                .Select(each => each == Contender.Glibc ? new("glibc", "LD_PRELOAD=libc.so.6") : each),
            Contender.Ours("best-fit") with { IsOurs = true },
        ];
        var table = new Table(
            $"Peak (final) resident MiB, median of {plan.Runs}",
            ["", "peak live", .. contenders.Select(each => each.Name), "ours / least of the others"]);
        List<ServicesChart.Row> rows = [];
        foreach (Service service in s_services.Where(service => plan.Wants(service.Name)))
        {
            double live = PeakLiveMebibytes(service);
            Figures[] results = plan.Race(contenders.Select(each => service.Under(each.Environment)));
            double[] peaks = [.. results.Select(own => own["peak"])];
            double least = peaks.Where((_, index) => !contenders[index].IsOurs).Min();
            IEnumerable<string> cells = results.Select(own => $"{own["peak"]:F0} ({own["final"]:F0})");
            table.Add(service.Name, [$"{live:F0}", .. cells, $"{peaks[0] / least:F2}"]);
            rows.Add(new(service.Name, live, peaks));
        }
        table.Print();
        if (rows.Count != 0)
            Chart.Save(ServicesChart.Draw(contenders, rows), "services.svg");
    }

    private static string Load(string arguments) => $"'{Workload.Build("redis_commands.c")}' {arguments}";

    private static double PeakLiveMebibytes(Service service)
    {
        string report = Scratch.NewPath("report.json");
        service.Under([.. Contender.Ours("fast").Environment, $"MALLOCSHIM_STATS={report}"]).Succeed();
        using var json = JsonDocument.Parse(File.ReadAllText(report));
        return json.RootElement.GetProperty("peak_live_bytes").GetDouble() / (1 << 20);
    }

    private sealed record Service(string Name, string Program, string Kind, Func<string> Argument)
    {
        public Command Under(string[] variables) =>
            Command.IsInstalled(Program)
                ? new(Repository.PathTo("tests", "jobs", "service.sh"), [Kind, Argument(), .. variables])
                {
                    Folder = Scratch.NewFolder(),
                }
                : throw new FileNotFoundException($"{Program} is not installed, and the benchmark runs it.");
    }
}
