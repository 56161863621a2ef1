using MallocShim.Cli.Checking.Building;
using MallocShim.Cli.Checking.Judges;
using MallocShim.Cli.Checking.Reporting;
using MallocShim.Cli.Launching;

namespace MallocShim.Cli.Checking;

/// <summary>Builds the user's code, and checks each allocator in it.</summary>
/// <param name="inputs">The files.</param>
/// <param name="settings">What to ask of each allocator.</param>
/// <param name="only">The allocating functions to check; empty for all.</param>
/// <param name="workspace">Where to build.</param>
internal sealed class Checker(Inputs inputs, Settings settings, string[] only, Workspace workspace)
{
    private readonly Builder _builder = new(inputs, workspace);

    public List<string> Warnings { get; } = [];

    /// <param name="bits">Null to find out.</param>
    public Examination[] Examine(int? bits)
    {
        if (inputs.Library != null)
            return Examine(_builder.Load(inputs.Library));
        if (bits != null)
            return Examine(_builder.Build(bits.Value));

        (int likely, int other) = WordSize.LikelyFor(inputs.Sources) == 32 ? (32, 64) : (64, 32);
        Examination[] first;
        try
        {
            first = Examine(_builder.Build(likely));
        }
        catch (Exception error) when (likely == 32 && error is BuildError or UserError)
        {
            // Code for 32 bits may well fail with 64, so only a pass is a verdict.
            Examination[] fallback = Examine(_builder.Build(other));
            if (IsFaultyLab(fallback))
            {
                Terminal.Warn(["it fails with 64 bits, but seems meant for 32. If it is not, check with --bits 64."]);
                throw;
            }

            Warnings.Add("it was built with 64 bits, since 32 do not work here. --bits 32 shows why.");
            return fallback;
        }

        if (!IsFaultyLab(first))
            return first;
        if (TryExamine(other) is not [{ Faults.Count: 0 }] second)
        {
            Warnings.Add($"it was built with {likely} bits. If your course has {other}, check with --bits {other}.");
            return first;
        }

        Warnings.Add(
            $"it passes when built with {other} bits, and fails with {likely}. See that with --bits {likely}.");
        return second;

        static bool IsFaultyLab(Examination[] examinations) =>
            examinations is [{ Driver.Family.Course: Course.MallocLab, Faults.Count: > 0 }];
    }

    /// <summary>The figures of each workload that an allocator finished, beside those of the reference.</summary>
    public WorkloadResult[] Measure(Examination examination)
    {
        if (examination.Measured.Count == 0)
            return [];

        Family family = examination.Driver.Family.Reference;
        var reference = new Driver(_builder.Load(Installation.CourseLibrary), family, workspace);
        var probes = new Probes(calls => reference.Run(new Script(calls).For(family), Limits.Usual));
        Layout? layout = probes.Layout(probes.Capacity());
        Figures? ReferenceOn(Workload workload) =>
            reference.Run(workload.Script.For(family), Limits.ForTraces) is { Ending: Ending.Finished } run
                && !run.Calls.Any(made => made.WasRefused)
                ? Figures.Of(run, reference, layout)
                : null;

        return
        [
            .. examination.Measured.Select(each => new WorkloadResult(
                each.Workload.Name,
                each.Run.Calls.Length,
                Figures.Of(each.Run, examination.Driver, examination.Layout),
                ReferenceOn(each.Workload))),
        ];
    }

    /// <summary>Null if the code does not build so, or this machine cannot run it.</summary>
    private Examination[]? TryExamine(int bits)
    {
        try
        {
            return Examine(_builder.Build(bits));
        }
        catch (Exception error) when (error is BuildError or UserError)
        {
            return null;
        }
    }

    private Examination[] Examine(Subject subject)
    {
        Family[] all = Family.In(subject.Symbols.Exports);
        if (all.Length == 0)
            throw Inputs.NoAllocatorIn(inputs.Code);
        if (only.Except(all.Select(family => family.Malloc)).FirstOrDefault() is { } missing)
            throw new UserError($"there is no allocator {missing}, only {Family.NamesOf(all)}.");

        Family[] chosen =
            [.. all.Where(family => only.Length > 0 ? only.Contains(family.Malloc) : !family.MayBePartOf(all))];
        foreach (Family family in only.Length > 0 ? [] : all.Except(chosen))
            Warnings.Add($"{family.Malloc} looks like a helper, and is skipped. --only {family.Malloc} checks it.");
        Driver[] drivers = [.. chosen.Select(family => WithoutStub(new Driver(subject, family, workspace)))];
        return [.. drivers.Select(driver => new Examination(driver, settings).Perform())];
    }

    /// <summary>
    /// The malloc lab's starting code has an <c>mm_calloc</c> that gives NULL, and most years never call it.
    /// </summary>
    private Driver WithoutStub(Driver driver)
    {
        if (driver.Family is not { Course: Course.MallocLab, Calloc: { } name }
            || !driver.Run(new([new Call(CallKind.Calloc, 0, 16)]), Limits.Usual).Calls.Any(made => made.WasRefused))
        {
            return driver;
        }

        Warnings.Add($"{name} gives NULL on an empty heap, so it is taken as not written, and is not checked.");
        return new Driver(driver.Subject, driver.Family with { Calloc = null }, workspace);
    }
}
