using System.Text.Json.Serialization;
using MallocShim.Cli.Checking.Reporting;

namespace MallocShim.Cli.Checking.Classes;

/// <summary>The results of a class, as <c>--json</c> prints them. Only ever add fields.</summary>
internal sealed record ClassReport(string Folder, int Seed, StudentResult[] Students)
{
    public int Version { get; } = 1;

    public string Summary =>
        $"{Units.Count(Students.Length, "student")}: "
        + string.Join(
            ", ", Students.CountBy(student => student.Verdict).OrderByDescending(same => same.Value)
                .Select(same => $"{same.Value} {same.Key.Replace('_', ' ')}"));
}

/// <param name="Name">That of the student's folder.</param>
/// <param name="Verdict">One of the constants here.</param>
/// <param name="Files">Those that were checked, or among which the choice lies.</param>
/// <param name="Message">The first fault's, or why there is no verdict; empty after a pass.</param>
/// <param name="Warnings">Those about the files, and then those about each allocator.</param>
internal sealed record StudentResult(string Name, string Verdict, string[] Files, string Message, string[] Warnings)
{
    public const string Pass = "pass", Fail = "fail", NoCode = "no_code", Ambiguous = "ambiguous";
    public const string DoesNotCompile = "does_not_compile", NoVerdict = "no_verdict";

    /// <summary>The kinds.</summary>
    public string[] Faults =>
        [.. Allocators.SelectMany(allocator => allocator.Faults).Select(fault => fault.Kind).Distinct()];

    /// <summary>What a check of this student alone gives; null without a verdict.</summary>
    public CheckReport? Report { get; init; }

    /// <summary>What the compiler printed, if it refused.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public string? CompilerOutput { get; init; }

    internal AllocatorResult[] Allocators => Report?.Allocators ?? [];
}
