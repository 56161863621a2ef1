using System.Collections.Concurrent;
using MallocShim.Cli.Checking.Building;
using MallocShim.Cli.Checking.Judges;
using MallocShim.Cli.Launching;

namespace MallocShim.Cli.Checking;

/// <summary>
/// The figures of MallocShim's own allocators. Each is measured once for a whole class, by any thread.
/// </summary>
internal sealed class References(Toolchain toolchain)
{
    private readonly ConcurrentDictionary<(string, string, long), Lazy<Figures?>> _figures = [];
    private readonly ConcurrentDictionary<string, Lazy<Layout?>> _layouts = [];
    private readonly Lazy<Subject> _library = new(() => Subject.Load(Installation.CourseLibrary, toolchain));

    /// <summary>Null if the workload does not fit the reference.</summary>
    public Figures? FiguresOf(Family family, Workload workload) =>
        _figures.GetOrAdd((family.Malloc, workload.Name, workload.Capacity), _ => new(() => Measure(family, workload)))
            .Value;

    private static Layout? LayoutOf(Driver driver)
    {
        var probes = new Probes(
            calls => driver.Run(new Script(calls).For(driver.Family), Limits.Usual), driver.Family.Course);
        return probes.Layout(probes.Capacity());
    }

    private Figures? Measure(Family family, Workload workload)
    {
        var driver = new Driver(_library.Value, family);
        return driver.Run(workload.Script.For(family), Limits.ForTraces) is { Ending: Ending.Finished } run
            && !run.Calls.Any(made => made.WasRefused)
            ? Figures.Of(run, driver, _layouts.GetOrAdd(family.Malloc, _ => new(() => LayoutOf(driver))).Value)
            : null;
    }
}
