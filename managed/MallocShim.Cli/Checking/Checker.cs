using System.Text.RegularExpressions;
using MallocShim.Cli.Checking.Building;
using MallocShim.Cli.Checking.Reporting;

namespace MallocShim.Cli.Checking;

/// <summary>What the user asked for.</summary>
internal sealed record Settings(int Seed, Workload[] Traces)
{
    /// <summary>Null for the interface's own.</summary>
    public int? Alignment { get; init; }

    /// <summary>Null to find out.</summary>
    public int? Bits { get; init; }

    /// <summary>The allocating functions to check; empty for all.</summary>
    public string[] Only { get; init; } = [];

    public Initialiser? Init { get; init; }

    public bool TriesBadFrees { get; init; }
}

/// <summary>Builds one student's code, and checks each allocator in it.</summary>
internal sealed partial class Checker(Inputs inputs, Settings settings, Toolchain toolchain, References references)
{
    private Examination[] _examinations = [];

    /// <summary>Some are there even if the check ends with an error.</summary>
    public List<string> Warnings { get; } = [];

    public CheckReport Check()
    {
        _examinations = Examine();
        Subject subject = _examinations[0].Driver.Subject;
        Family[] halves = settings.Only.Length > 0 ? [] : Halves(subject);
        string[] leftOut = Unchecked(subject, halves);
        if (leftOut.Length > 0)
            Warnings.Add($"these are defined, but were not checked: {string.Join(", ", leftOut)}.");

        AllocatorResult[] allocators =
        [
            .. _examinations.Select(each => AllocatorResult.Of(each, Measure(each))),
            .. halves.Select(AllocatorResult.WithoutFree),
        ];
        return new CheckReport(inputs.Code, settings.Seed, subject.Bits, allocators, [.. Warnings.Distinct()])
        {
            Unchecked = leftOut,
        };
    }

    /// <summary>Writes each fault of the last check as a program.</summary>
    /// <returns>Their paths.</returns>
    public string[] Save(string folder) =>
    [
        .. _examinations.SelectMany(each => each.Faults.Select(fault =>
            new Reproducer(fault, each.Driver.Family, each.Driver.Subject.Bits).SaveIn(folder))),
    ];

    private static bool IsBrokenLab(Examination[] examinations) =>
        examinations is [{ IsBroken: true } only] && only.Driver.Family.Course == Course.MallocLab;

    private Examination[] Examine()
    {
        if (inputs.Library != null)
            return Examine(Subject.Load(inputs.Library, toolchain));
        if (settings.Bits is { } bits)
            return Examine(bits);

        (int likely, int other) = WordSize.LikelyFor(inputs.Sources) == 32 ? (32, 64) : (64, 32);
        Examination[] first;
        try
        {
            first = Examine(likely);
        }
        catch (Exception error) when (likely == 32 && error is BuildError or UserError)
        {
            // Code for 32 bits may well fail with 64, so only a pass is a verdict.
            Examination[] fallback = Examine(other);
            if (IsBrokenLab(fallback))
            {
                Warnings.Add("it fails with 64 bits, but seems meant for 32. If it is not, check with --bits 64.");
                throw;
            }

            if (fallback[0].Driver.Family.Course == Course.MallocLab)
                Warnings.Add("it was built with 64 bits, since 32 do not work here. --bits 32 shows why.");
            return fallback;
        }

        if (!IsBrokenLab(first))
            return first;
        if (TryExamine(other) is not [{ IsBroken: false }] second)
        {
            Warnings.Add($"it was built with {likely} bits. If your course has {other}, check with --bits {other}.");
            return first;
        }

        Warnings.Add(
            $"ordinary calls work with {other} bits, and fail with {likely}. See that with --bits {likely}.");
        return second;
    }

    private Examination[] Examine(int bits) =>
        Examine(new Builder(inputs, toolchain, bits, settings.Init?.Name).Build());

    /// <summary>Null if the code does not build so, or this machine cannot run it.</summary>
    private Examination[]? TryExamine(int bits)
    {
        try
        {
            return Examine(bits);
        }
        catch (Exception error) when (error is BuildError or UserError)
        {
            return null;
        }
    }

    private Examination[] Examine(Subject subject)
    {
        (Family[] all, string[] only) = (subject.Families, settings.Only);
        if (all.Length == 0)
            throw Inputs.NoAllocatorIn(inputs.Code, subject.Defined);
        if (only.Except(all.Select(family => family.Malloc)).FirstOrDefault() is { } missing)
            throw new UserError($"there is no allocator {missing}, only {Family.NamesOf(all)}.");
        if (settings.Init is { Name: var init } && !subject.Defined.Contains(init))
            Warnings.Add($"there is no function {init} for --init to call.");

        Family[] chosen =
            [.. all.Where(family => only.Length > 0 ? only.Contains(family.Malloc) : !family.MayBePartOf(all))];
        foreach (Family family in only.Length > 0 ? [] : all.Except(chosen))
            Warnings.Add($"{family.Malloc} looks like a helper, and is skipped. --only {family.Malloc} checks it.");
        Driver[] drivers =
            [.. chosen.Select(family => WithoutStub(Initialisers.Choose(subject, family, settings.Init)))];
        return [.. drivers.Select(driver => new Examination(driver, settings).Perform())];
    }

    /// <summary>
    /// The malloc lab's starting code has an <c>mm_calloc</c> that gives NULL, and most years never call it.
    /// </summary>
    private Driver WithoutStub(Driver driver)
    {
        if (driver.Family is not { Calloc: "mm_calloc" and var name }
            || !driver.Run(new([new Call(CallKind.Calloc, 0, 16)]), Limits.Usual).Calls.Any(made => made.WasRefused))
        {
            return driver;
        }

        Warnings.Add($"{name} gives NULL on an empty heap, so it is taken as not written, and is not checked.");
        return new Driver(driver.Subject, driver.Family with { Calloc = null });
    }

    /// <summary>
    /// The allocators that lack their free, though another of the same assignment is whole. A header may have made that
    /// free a macro.
    /// </summary>
    private Family[] Halves(Subject subject)
    {
        Family[] halves = Array.FindAll(Family.Known, family =>
            family.Course == Course.Duke && subject.Defined.Contains(family.Malloc)
            && !subject.Defined.Contains(family.Free) && !family.MayBePartOf([.. subject.Families, family])
            && subject.Families.Any(whole => whole.Course == Course.Duke && whole.IsThreadSafe == family.IsThreadSafe));
        return Array.FindAll(halves, family =>
            !inputs.Headers.Any(header => SourceText.MacrosIn(File.ReadAllText(header)).Contains(family.Free)));
    }

    /// <summary>
    /// The functions that look like a part of an allocator's interface, and that no warning names yet.
    /// </summary>
    private static string[] Unchecked(Subject subject, Family[] halves) =>
    [
        .. subject.Unused.Except(subject.Families.Concat(halves).SelectMany(family => family.Functions))
            .Where(name => AllocatingName().IsMatch(name) || Family.Known.Any(family => family.Free == name))
            .Order(StringComparer.Ordinal),
    ];

    /// <summary>The figures of each workload that an allocator finished, beside those of the reference.</summary>
    private WorkloadResult[] Measure(Examination examination)
    {
        if (examination.Measured.Count == 0)
            return [];

        (Subject subject, Family family) = (examination.Driver.Subject, examination.Driver.Family);
        var timer = new Driver(OptimisedOrSame(subject), family);
        return
        [
            .. examination.Measured.Select(each => new WorkloadResult(
                each.Workload.Name,
                each.Run.Calls.Length,
                Figures.Of(each.Run, timer, examination.Layout),
                references.FiguresOf(family.Reference, each.Workload))),
        ];
    }

    private Subject OptimisedOrSame(Subject subject)
    {
        try
        {
            return subject.Optimised?.Value ?? subject;
        }
        catch (BuildError)
        {
            Warnings.Add("it does not build with -O2, so it was timed without.");
            return subject;
        }
    }

    [GeneratedRegex(@"^\w*([mcv]alloc|realloc|memalign|aligned_alloc)(_(no)?lock)?$", RegexOptions.IgnoreCase)]
    private static partial Regex AllocatingName();
}
