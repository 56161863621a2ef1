using System.CommandLine;
using System.Text.Json;
using MallocShim.Cli.Comparing;
using MallocShim.Cli.Launching;
using MallocShim.Cli.Pages;
using MallocShim.Cli.Replaying;

namespace MallocShim.Cli.Verbs;

internal sealed class CompareVerb : Verb
{
    private const int SomeRunFailed = 1;

    private readonly Option<int> _runs =
        new("--runs") { Description = "Timed runs for each allocator.", HelpName = "n", DefaultValueFactory = _ => 5 };
    private readonly Option<string[]> _against = new("--against")
    {
        Description = "Also time the allocator in this shared library. May be repeated.",
        HelpName = "lib.so",
    };

    private readonly Option<int> _timeout = new("--timeout")
    {
        Description = "Stop a run that takes longer than this, and count it as failed.",
        HelpName = "seconds",
        DefaultValueFactory = _ => 600,
    };

    private readonly Option<bool> _ignoreFailure = new("--ignore-failure", "-i")
    {
        Description = "Accept an exit status other than 0, if the command gives the same one under glibc.",
    };

    public CompareVerb()
        : base(
            "compare",
            "Measure a command's time and memory under several policies, and under glibc's malloc.",
            "--runs 9 --html heap.html -- sqlite3 :memory: '.read job.sql'")
    {
        Add(PoliciesOption);
        Add(_runs);
        Add(_against);
        Add(_timeout);
        Add(_ignoreFailure);
        Add(JsonOption);
        Add(HtmlOption);
        Add(CommandArgument);
    }

    protected override int Run(ParseResult parsed)
    {
        UserCommand command = CommandOf(parsed);
        if (command.Obstacle is { } obstacle)
            throw new UserError($"{obstacle} There would be nothing to compare.");

        Policy[] policies = Policies.ParseList(parsed.GetValue(PoliciesOption));
        Contender[] contenders =
        [
            Contender.LibcOf(command.Program),
            .. policies.Select(Contender.Of),
            .. (parsed.GetValue(_against) ?? []).Select(Contender.Guest),
        ];
        int runs = InRange(parsed, _runs, 100_000);
        string? page = parsed.GetValue(HtmlOption);
        if (page != null)
            CheckWritable(page);

        Terminal.Warn(MisleadingVariables());
        using var runner = new Runner(command, InRange(parsed, _timeout, 1_000_000))
        {
            IgnoresFailure = parsed.GetValue(_ignoreFailure),
            Records = page != null,
        };
        Comparison comparison =
            Terminal.WithProgress("Running", report => Comparison.Measure(runner, contenders, runs, report));
        if (parsed.GetValue(JsonOption))
            Console.WriteLine(JsonSerializer.Serialize(comparison, Json.Indented.Comparison));
        else
            Terminal.Show(comparison.ToTable());

        if (page != null)
        {
            ILookup<bool, Policy> byFinished = policies.ToLookup(policy =>
                comparison.Results.First(result => result.Name == Contender.Of(policy).Name).Failure == null);
            Page.Of(comparison, ReplayEach(runner, [.. byFinished[true]]), [.. byFinished[false]]).Save(page);
        }

        return comparison.Results.Any(result => result.Failure != null) ? SomeRunFailed : 0;
    }

    /// <summary>Someone who sets these to try a setting of ours would misread the table.</summary>
    private static IEnumerable<string> MisleadingVariables()
    {
        static bool IsSet(string name) => !string.IsNullOrEmpty(Environment.GetEnvironmentVariable(name));

        string[] shared = ["MALLOC_TRIM_THRESHOLD_", "MALLOC_MMAP_THRESHOLD_", "MALLOC_MMAP_MAX_", "MALLOC_PERTURB_"];
        foreach (string name in shared.Where(IsSet))
            yield return $"{name} is set. glibc follows it too, so its row does not show its usual speed.";
        if (IsSet("MALLOCSHIM_POLICY"))
            yield return "MALLOCSHIM_POLICY is ignored here. Choose the policies with --policies.";
    }

    /// <summary>
    /// Each policy replays its own run, in a heap that is set as that run's was: a program may ask for other sizes
    /// under another policy.
    /// </summary>
    private static Replay[] ReplayEach(Runner runner, Policy[] policies)
    {
        // The library reads this when the first heap is made.
        Libc.SetVariable("MALLOCSHIM_HUGE_PAGES", "off");
        return
        [
            .. from policy in policies
               let trace = runner.TraceOf(Contender.Of(policy))
               where trace != null
               select Terminal.WithProgress(
                   $"Drawing {policy.Name()}",
                   report => Replayer.Run(trace, [new() { Policy = policy }], withTimelines: true, report)),
        ];
    }
}
