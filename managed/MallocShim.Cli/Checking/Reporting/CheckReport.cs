using System.Text.Json;
using MallocShim.Cli.Checking.Judges;

namespace MallocShim.Cli.Checking.Reporting;

/// <summary>All that a check found, as <c>--json</c> prints it and the page shows it.</summary>
internal sealed record CheckReport(string[] Files, int Seed, int Bits, AllocatorResult[] Allocators, string[] Warnings)
{
    public int Version { get; } = 1;

    /// <summary>The functions that look like an allocator's, and were not called.</summary>
    public string[] Unchecked { get; init; } = [];

    public bool Passed => Allocators.All(allocator => allocator.Passed);

    public string Summary => (Passed ? "PASS: " : "FAIL: ")
        + string.Join(", ", Allocators.Where(each => each.Passed == Passed).Select(each => each.Name));
}

/// <summary>A workload's figures. The reference has none if the workload does not fit it.</summary>
internal sealed record WorkloadResult(string Name, int Calls, Figures Figures, Figures? Reference);

internal sealed record AllocatorResult(
    string Name,
    long Calls,
    Traits? Traits,
    FaultResult[] Faults,
    string[] Warnings,
    string Reference,
    WorkloadResult[] Workloads)
{
    public bool Passed => Faults.Length == 0;

    public string Verdict =>
        Passed ? $"{Name} passes, on {Calls:N0} calls." : $"{Name} has {Units.Count(Faults.Length, "fault")}.";

    /// <summary>The traits in words; empty if none are known.</summary>
    public string Description => Traits == null ? "" : string.Join(", ", new[]
    {
        Traits.Order,
        Traits.HandsOut == null ? null : $"hands out the {Traits.HandsOut}",
        Traits.HeaderBytes == null ? null : $"{Traits.HeaderBytes}-byte header",
        $"aligned to {Traits.Alignment}",
        Traits.SplitThreshold == null ? null : $"splits a hole with {Traits.SplitThreshold} bytes to spare",
        Traits.CapacityBytes == null ? null : $"largest block {Traits.CapacityBytes} bytes",
    }.OfType<string>());

    public static AllocatorResult Of(Examination examination, WorkloadResult[] workloads) => new(
        examination.Driver.Family.Malloc,
        examination.Calls,
        examination.Traits,
        [.. examination.Faults.Select(fault => FaultResult.Of(fault, examination.Driver))],
        [.. examination.Warnings],
        examination.Driver.Family.Reference.Malloc,
        workloads);

    public static AllocatorResult WithoutFree(Family family)
    {
        var fault = new FaultResult(
            FaultResult.NameOf(FaultKind.MissingFree),
            $"{family.Malloc} is defined, but {family.Free} is not, so neither could be checked.",
            "", [], "", null, 0, []);
        return new(family.Malloc, 0, null, [fault], [], family.Reference.Malloc, []);
    }

    public ResultTable ToTable()
    {
        static string[] Row(string name, Figures? figures) =>
        [
            name, figures?.NanosecondsPerCall is { } time ? $"{time:F0}" : Units.Unknown,
            Units.Bytes(figures?.PeakHeapBytes), Units.Share(figures?.Utilisation), Units.Share(figures?.FreeShare),
        ];

        return new ResultTable(
            $"Figures, beside MallocShim's {Reference}",
            ["workload", "ns per call", "peak heap", "utilisation", "free share"],
            [.. Workloads.SelectMany(
                each => new[] { Row(each.Name, each.Figures), Row("  reference", each.Reference) })],
            []);
    }
}

/// <summary>A call of a fault's script, and the heap after it.</summary>
internal sealed record CallResult(string Call, string Heap);

/// <param name="Kind">A <see cref="FaultKind"/>, in snake case.</param>
/// <param name="Message">What happened.</param>
/// <param name="Hint">Where to look for the cause; or empty.</param>
/// <param name="Stack">For a crash or a hang: the functions, innermost first.</param>
/// <param name="LastWords">The allocator's last line of output, if it did not finish.</param>
/// <param name="Trace">The trace that showed it, if one did.</param>
/// <param name="CallCount">How many calls it takes.</param>
/// <param name="Calls">Those, or the last of very many.</param>
internal sealed record FaultResult(
    string Kind, string Message, string Hint, string[] Stack, string LastWords, string? Trace, int CallCount,
    CallResult[] Calls)
{
    public string Heading =>
        Kind.Replace('_', ' ') + (CallCount == 0 ? "" : $", in {Units.Count(CallCount, "call")}")
        + (Trace == null ? "" : $" from {Trace}");

    /// <summary>Says so if not all the calls are listed; otherwise empty.</summary>
    public string Omission => Calls.Length == CallCount ? ""
        : (Calls.Length == 0 ? "The calls are too many to show." : $"Only the last {Calls.Length} calls are shown.")
            + " --save writes them all as a program.";

    public static string NameOf(FaultKind kind) => JsonNamingPolicy.SnakeCaseLower.ConvertName(kind.ToString());

    public static FaultResult Of(Fault fault, Driver driver) => new(
        NameOf(fault.Kind),
        fault.Message,
        fault.Hint,
        fault.Run.Touched < 0 && fault.Test == null ? driver.Subject.StackOf(fault.Run) : [],
        fault.Test == null ? fault.Run.LastWords : "",
        fault.Run.Script.Trace,
        fault.Index + 1,
        Listing.Of(fault, driver.Family));
}
