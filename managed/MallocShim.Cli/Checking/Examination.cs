using System.Diagnostics;
using MallocShim.Cli.Checking.Judges;

namespace MallocShim.Cli.Checking;

/// <summary>
/// The check of one allocator. Safety comes first, and a fault in it ends the check: what a damaged heap does next
/// proves nothing. Then the same runs are judged for placement, and last the getters are read.
/// </summary>
internal sealed class Examination(Driver driver, Settings settings)
{
    /// <summary>After this long, the seeded scripts that are left are skipped.</summary>
    private static readonly TimeSpan s_budget = TimeSpan.FromSeconds(30);

    // The courses that are roomy need more than this, and the malloc lab's own heap has 20 MiB.
    private const long RoomyHeap = 16 << 20;

    private readonly Stopwatch _clock = Stopwatch.StartNew();
    private readonly List<Run> _runs = [];

    private readonly SafetyJudge _safety = new(driver.Subject, driver.Family);

    private long _capacity = Probes.Unlimited;
    private long _addressBits;
    private Run? _smallRun;

    public Driver Driver => driver;

    public List<Fault> Faults { get; } = [];

    public List<string> Warnings { get; } = [];

    /// <summary>Whether ordinary calls go wrong, as they may for a mere wrong word size.</summary>
    public bool IsBroken => Traits == null || Faults.Exists(fault => fault.Kind == FaultKind.Misaligned);

    public long Calls { get; private set; }

    public Layout? Layout { get; private set; }

    /// <summary>Null after a fault in safety.</summary>
    public Traits? Traits { get; private set; }

    /// <summary>The runs whose figures are reported.</summary>
    public List<(Workload Workload, Run Run)> Measured { get; } = [];

    private Family Family => driver.Family;

    public Examination Perform()
    {
        try
        {
            var probes = new Probes(Probe, Family.Course);
            MeasureRoom(probes);
            TrySafety(new Workloads(Family, _capacity, settings.Seed));
            Layout = probes.Layout(_capacity);
            Traits = probes.Describe(Layout) with
            {
                Alignment = Math.Min(_addressBits & -_addressBits, 16),
                CapacityBytes = _capacity == Probes.Unlimited ? null : _capacity,
            };
            JudgeAlignment(Traits);
            WarnOfOrder(Traits);
            JudgePlacement();
            WarnOfNoReuse();

            var special = new SpecialCalls(driver, _safety, _capacity);
            Faults.AddRange(special.TryDuties().Concat(settings.TriesBadFrees ? special.TryBadFrees() : []));
        }
        catch (UnsafeException failure)
        {
            Measured.Clear();
            Report(failure.Fault, _safety.Judge);
        }
        return this;
    }

    /// <summary>
    /// Finds how much the allocator must serve. Under C's own names, that is a quarter of what it can.
    /// </summary>
    private void MeasureRoom(Probes probes)
    {
        bool canGrow = driver.Subject.UsesBreak || driver.Subject.UsesMappings;
        if (Family.Course.IsRoomy && (canGrow || Family.Course != Course.Duke))
            _safety.AssuredBytes = RoomyHeap;
        _capacity = probes.Capacity();
        Probe([Call.Malloc(0, Family.Course.LargestRequest)]);
        _safety.AssuredForRealloc = Math.Min(_capacity, Family.Course.LargestRequest) / 4;
        if (Family.Course != Course.Libc || !canGrow)
            return;

        _safety.AssuredBytes = probes.Room(_capacity) / 4;
        if (_capacity != Probes.Unlimited)
            Probe([Call.Malloc(0, _capacity + 1)]);
    }

    /// <summary>A request that the course never makes only tells us about the allocator, however it ends.</summary>
    private Run Probe(Call[] calls)
    {
        Script script = new Script(calls).For(Family);
        return calls.All(call => call.Size <= Family.Course.LargestRequest) ? Try(script)
            : driver.Run(script, Limits.Brisk) is var run && _safety.Judge(run) != null ? run with { Calls = [] }
            : run;
    }

    private void TrySafety(Workloads workloads)
    {
        IEnumerable<Script> scripts = workloads.Directed().Concat(workloads.Choices()).Concat(workloads.Brief())
            .Concat(workloads.Lengthy()).Concat(Family.IsThreadSafe ? workloads.Threaded() : []);
        foreach (Script script in scripts)
        {
            if (_clock.Elapsed > s_budget)
            {
                Warnings.Add("it is so slow that some of the seeded scripts were skipped.");
                break;
            }
            _runs.Add(Try(script));
        }

        // A fresh seed gives every interface the same calls, so that their figures can be compared.
        IEnumerable<Workload> measured = new Workloads(Family, _capacity, settings.Seed).Measured();
        foreach (Workload workload in measured.Concat(settings.Traces))
        {
            Run run = Try(workload.Script.For(Family));
            _runs.Add(run);
            _smallRun ??= run;
            if (ReasonToLeaveOut(run) is { } reason)
                Warnings.Add($"{workload.Name} has no figures: {reason}.");
            else
                Measured.Add((workload, run));
        }
    }

    private static string? ReasonToLeaveOut(Run run) =>
        run.Ending == Ending.NoTime ? $"time ran out after {Units.Count(run.Calls.Length, "call")}"
        : run.Ending == Ending.NoMemory ? $"the heap was full, or passed {Units.Bytes(Limits.HeapBytes)}"
        : run.Calls.Count(made => made.WasRefused) is > 0 and var refused ? $"{refused} requests gave NULL"
        : run.Calls.Length == 0 ? "it has no calls"
        : null;

    private Run Try(Script script)
    {
        Run run = driver.Run(script, script.Trace != null ? Limits.ForTraces : Limits.Usual);
        Calls += run.Calls.Length;
        if (_safety.Judge(run) is { } fault)
            throw new UnsafeException(fault);
        foreach (Made made in run.Calls.Where(made => made.GaveBlock && made.Call.Size >= 16))
            _addressBits |= made.Result;
        return run;
    }

    private void JudgeAlignment(Traits traits)
    {
        Judge judge = new AlignmentJudge(Family, settings.Alignment).Judge;
        int usual = Family.Course == Course.MallocLab && driver.Subject.Bits == 64 ? 16 : 8;
        if (FirstIn(_runs, judge) is { } fault)
        {
            Report(fault, judge);
        }
        else if (settings.Alignment == null && traits.Alignment < usual)
        {
            Warnings.Add(
                $"some blocks are aligned to only {traits.Alignment}, and not to {usual}. "
                + $"If your course asks for that, check with --alignment {usual}.");
        }
    }

    private void WarnOfOrder(Traits traits)
    {
        string? named = Family.Malloc == Family.FirstFit.Malloc ? Traits.FirstFit
            : Family.Malloc == Family.WorstFit.Malloc ? Traits.WorstFit
            : Family.IsThreadSafe ? Traits.BestFit
            : null;
        if (named != null && traits is { HandsOut: not null, Order: { } order }
            && !order.StartsWith(named, StringComparison.Ordinal))
        {
            Warnings.Add($"the course asks for {named}, and its holes are taken by {order}.");
        }
    }

    private void WarnOfNoReuse()
    {
        const int EnoughBlocks = 50;
        long[] addresses = [.. _smallRun?.Calls.Where(made => made.GaveBlock).Select(made => made.Result) ?? []];
        if (Faults.Count == 0 && addresses.Length >= EnoughBlocks && addresses.Distinct().Count() == addresses.Length)
            Warnings.Add($"{Family.Free} seems to reuse nothing: {addresses.Length} blocks all got new addresses.");
    }

    private void JudgePlacement()
    {
        if (!Family.Course.HasPlacementRules)
            return;
        if (Layout == null)
        {
            Warnings.Add("placement and getters were not judged: its blocks do not lie a header and a payload apart.");
            return;
        }

        Run[] runs = [.. _runs.Where(run => run.Script.Threading == Threading.OneThread)];
        var placement = new PlacementJudge(Family, Layout, _capacity);
        ReportGrowth(runs, placement.JudgeGrowth);

        // Lost bytes would also make the choices and the getters look wrong.
        if (Faults.Exists(fault => fault.Kind == FaultKind.LostBytes))
            return;
        if (Family.Malloc == Family.BestFit.Malloc && FirstIn(runs, placement.JudgeBestFit) is { } passedOver)
            Report(passedOver, placement.JudgeBestFit);

        if (!runs.Any(run => run.Calls.Any(made => made.HeapEnd > run.HeapStart)))
        {
            if (_capacity == Probes.Unlimited || Family.Getters.Length > 0)
                Warnings.Add("it does not grow by sbrk, so neither its growth nor any getter could be seen.");
            return;
        }

        foreach (Getter getter in Family.Getters)
            JudgeGetter(getter, runs.Select(run => run.Script).Where(script => script.Trace == null));
    }

    /// <summary>One such fault brings on others, so only the first counts; but the two merges are apart.</summary>
    private void ReportGrowth(Run[] runs, Judge judge)
    {
        Fault? first = FirstIn(runs, judge);

        // The short scripts are too plain to lose any bytes, so a fault in one of them has another cause.
        if ((first == null || !IsFewCalls(first.Run))
            && new LostBytesJudge(Family, Layout!, _capacity).Search(Try) is { } lost)
        {
            Faults.Add(lost);
            return;
        }

        if (first == null)
            return;
        Report(first, judge);

        Judge next = run => judge(run) is { Kind: FaultKind.NoMergeWithNext } fault ? fault : null;
        if (first.Kind == FaultKind.NoMergeWithPrevious && FirstIn(runs.Where(IsFewCalls), next) is { } second)
            Report(second, next);

        static bool IsFewCalls(Run run) => run.Calls.Length < 9;
    }

    private void JudgeGetter(Getter getter, IEnumerable<Script> scripts)
    {
        var judge = new GetterJudge(Family, Layout!, getter);
        judge.Calibrate(Try(judge.Probe));

        // Every third script is plenty: a getter has far fewer paths than an allocator.
        IEnumerable<Script> some = scripts.Where((_, index) => index < 5 || index % 3 == 0);
        if (FirstIn(some.Select(script => Try(Workloads.Reading(getter, script))), judge.Judge) is { } fault)
            Report(fault, judge.Judge);
    }

    private static Fault? FirstIn(IEnumerable<Run> runs, Judge judge) =>
        runs.Select(run => judge(run)).FirstOrDefault(fault => fault != null);

    private void Report(Fault fault, Judge judge) => Faults.Add(WithHint(new Shrinker(driver, judge, fault).Shrink()));

    /// <summary>The line of such a crash is innocent, and the courses' programs hardly write to their blocks.</summary>
    private Fault WithHint(Fault fault) =>
        fault is { Kind: FaultKind.Crash or FaultKind.Hang, Run.Script.Threading: Threading.OneThread }
            && driver.Run(fault.Run.Script, Limits.Hasty, isTimed: true).Ending == Ending.Finished
            ? fault with
            {
                Hint = "It happens only if the blocks are written to. "
                    + "Look for a header inside a block, or a field that is never set.",
            }
            : fault;

    private sealed class UnsafeException(Fault fault) : Exception(fault.Message)
    {
        public Fault Fault { get; } = fault;
    }
}
