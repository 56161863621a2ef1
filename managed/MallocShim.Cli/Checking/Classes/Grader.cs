using System.Collections.Concurrent;
using MallocShim.Cli.Checking.Building;
using MallocShim.Cli.Checking.Reporting;

namespace MallocShim.Cli.Checking.Classes;

/// <summary>Checks each subfolder as one student's work, several at once. Whatever one does, it gets its row.</summary>
/// <param name="settings">What to ask of everyone.</param>
/// <param name="toolchain">What the builds share.</param>
/// <param name="source">The name that the allocator's file must have, or null.</param>
/// <param name="saveFolder">Where each student's faults go as programs, or null.</param>
internal sealed class Grader(Settings settings, Toolchain toolchain, string? source, string? saveFolder)
{
    private const int MostNamed = 6, MostCompilerOutput = 4000;

    private readonly References _references = new(toolchain);

    public ClassReport Grade(string folder)
    {
        if (!Directory.Exists(folder))
            throw new UserError($"--class takes a folder, and '{folder}' is none.");
        string[] students =
        [
            .. Directory.GetDirectories(Path.GetFullPath(folder))
                .Where(path => Path.GetFileName(path) is not (['.', ..] or "__MACOSX"))
                .Where(path => saveFolder == null || path != Path.GetFullPath(saveFolder).TrimEnd('/'))
                .Order(StringComparer.Ordinal),
        ];
        if (students.Length == 0)
            throw new UserError($"{folder} has no subfolders. --class takes one for each student.");

        // A missing compiler is no student's fault.
        _ = toolchain.Driver64;
        var results = new StudentResult[students.Length];
        var progress = new Lock();
        int done = 0;
        return Terminal.WithProgress($"Checking {Units.Count(students.Length, "student")}", report =>
        {
            Parallel.ForEach(
                Partitioner.Create(Enumerable.Range(0, students.Length), EnumerablePartitionerOptions.NoBuffering),
                new ParallelOptions { MaxDegreeOfParallelism = Environment.ProcessorCount },
                index =>
                {
                    results[index] = GradeOne(students[index]);
                    lock (progress)
                        report((double)++done / students.Length);
                });
            return new ClassReport(folder, settings.Seed, results);
        });
    }

    private static string ListOf(string[] files) =>
        string.Join(", ", files.Take(MostNamed))
        + (files.Length > MostNamed ? $" and {files.Length - MostNamed} more" : "");

    private StudentResult GradeOne(string folder)
    {
        string[] files = [];
        List<string> warnings = [];
        Checker? checker = null;
        string Short(string text) => toolchain.Workspace.Hide(text).Replace($"{folder}/", "");
        StudentResult Result(string verdict, string message) => new(
            Path.GetFileName(folder), verdict, files, Short(message),
            [.. (checker?.Warnings ?? []).Concat(warnings).Select(Short).Distinct()]);

        try
        {
            var work = new Submission(folder, settings.Only, source);
            files = [.. work.Chosen.Select(work.NameOf)];
            if (files.Length == 0)
                return Result(StudentResult.NoCode, $"there is no {source ?? "C source that defines an allocator"}.");
            if (work.IsAmbiguous)
                return Result(StudentResult.Ambiguous, $"it may be any of {ListOf(files)}. --source chooses.");

            checker = new Checker(work.ToInputs(), settings, toolchain, _references);
            if (work.PassedOver.Select(work.NameOf).ToArray() is { Length: > 0 } others)
                checker.Warnings.Add($"{ListOf(files)} was chosen over {ListOf(others)}.");
            CheckReport report = checker.Check();
            if (saveFolder != null)
                checker.Save(Path.Combine(saveFolder, Path.GetFileName(folder)));

            warnings.AddRange(
                report.Allocators.SelectMany(each => each.Warnings.Select(text => $"{each.Name}: {text}")));
            string first = report.Allocators.SelectMany(each => each.Faults).FirstOrDefault()?.Message ?? "";
            return Result(report.Passed ? StudentResult.Pass : StudentResult.Fail, first) with
            {
                Report = report with { Files = files },
            };
        }
        catch (BuildError error)
        {
            string output = Short(error.Output);
            string verdict = error.LacksFunction ? StudentResult.NoVerdict : StudentResult.DoesNotCompile;
            return Result(verdict, error.Cause) with
            {
                CompilerOutput = output[..Math.Min(output.Length, MostCompilerOutput)],
            };
        }
        catch (Exception error) when (!OutOfMemory.Caused(error))
        {
            return Result(error is NoAllocatorError ? StudentResult.NoCode : StudentResult.NoVerdict, error.Message);
        }
    }
}
