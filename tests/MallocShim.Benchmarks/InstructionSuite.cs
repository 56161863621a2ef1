using System.Text.RegularExpressions;

namespace MallocShim.Benchmarks;

/// <summary>Instructions for a <c>malloc</c> and a <c>free</c>, as Valgrind counts them, free of noise.</summary>
internal static partial class InstructionSuite
{
    private static readonly Loop[] s_loops =
    [
        new("100 small blocks", 100, 2000, 16), new("100,000 small blocks", 100_000, 4, 16),
        new("one block of 256 KiB", 1, 5000, 256 << 10), new("16 such blocks", 16, 500, 256 << 10),
        new("16 blocks of 4 MB", 16, 500, 4_000_000),
    ];

    public static void Run(Plan plan)
    {
        if (!Command.IsInstalled("valgrind"))
            throw new FileNotFoundException("valgrind is not installed, and it counts the instructions.");

        var table = new Table(
            "Instructions for a malloc and a free, with those of the loop", ["", .. s_loops.Select(loop => loop.Name)]);
        foreach (Contender contender in Contender.All(plan))
        {
            // The difference between two runs leaves out the start and the first rounds.
            table.Add(contender.Name, s_loops.Select(loop =>
                Count(contender, loop, 3 * loop.Rounds) - Count(contender, loop, loop.Rounds) is double extra
                    ? $"{extra / (2 * loop.Rounds * loop.Live):F0}"
                    : "does not run"));
        }
        table.Print();
    }

    /// <summary>Null if the allocator fails under Valgrind, as those do that reserve very many addresses.</summary>
    private static double? Count(Contender contender, Loop loop, int rounds)
    {
        Outcome outcome = contender.Run(
            new Command(
                "valgrind",
                "--tool=callgrind",
                "--callgrind-out-file=/dev/null",
                Workload.Build("pairs.c"),
                $"{loop.Live}",
                $"{rounds}",
                $"{loop.Smallest}"))
            .Run();
        return outcome.Status == 0 ? double.Parse(Total().Match(outcome.Errors).Groups[1].Value, null) : null;
    }

    [GeneratedRegex(@"Collected : (\d+)")]
    private static partial Regex Total();

    private sealed record Loop(string Name, int Live, int Rounds, int Smallest);
}
