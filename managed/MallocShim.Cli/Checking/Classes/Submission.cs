using System.Text.RegularExpressions;
using MallocShim.Cli.Checking.Building;
using MallocShim.Cli.Launching;

namespace MallocShim.Cli.Checking.Classes;

/// <summary>One student's folder as it lies, and which of its files are the allocator.</summary>
internal sealed partial class Submission
{
    private const long LargestSource = 4 << 20;

    // Hidden folders are skipped, and links are not followed: they could lead to another student's work.
    private static readonly EnumerationOptions s_everywhere = new()
    {
        RecurseSubdirectories = true,
        AttributesToSkip = FileAttributes.Hidden | FileAttributes.ReparsePoint,
    };

    private readonly string _folder;
    private readonly string[] _sources;
    private readonly Candidate[] _candidates;

    /// <param name="folder">The student's folder.</param>
    /// <param name="only">If any are named, the allocator must have one of these functions.</param>
    /// <param name="wanted">The name or the end of the path that it must have, or null.</param>
    public Submission(string folder, string[] only, string? wanted)
    {
        _folder = folder;
        _sources = Find("*.c");
        Candidate[] all = [.. _sources.Select(Read)];
        _candidates = Array.FindAll(all, each => each.Mallocs.Length > 0);
        Candidate[] allowed = Array.FindAll(
            all, each => wanted == null || $"/{NameOf(each.Path)}".EndsWith($"/{wanted}", StringComparison.Ordinal));

        // A file that is cut short, or that only includes the allocator, shows no definition.
        Candidate[] likely = Array.FindAll(
            allowed, each => each.Mallocs.Any(malloc => only.Length == 0 || only.Contains(malloc)));
        likely = likely.Length > 0 ? likely
            : Array.FindAll(allowed, each => each.HasUsualName || wanted != null) is { Length: > 0 } named ? named
            : Array.FindAll(allowed, each => !each.IsProgram && each.Text.Contains("#include"));
        Candidate[] best = [.. likely.GroupBy(Rank).MinBy(same => same.Key)?.DistinctBy(each => each.Text) ?? []];

        string[] mallocs = [.. best.SelectMany(each => each.Mallocs)];
        IsAmbiguous = best.DistinctBy(each => Path.GetDirectoryName(each.Path)).Count() > 1
            || mallocs.Distinct().Count() < mallocs.Length;
        Chosen = [.. best.Select(each => each.Path)];
        PassedOver = [.. from file in likely where best.All(each => each.Text != file.Text) select file.Path];
    }

    /// <summary>The files to check. If the choice is ambiguous, those among which it lies.</summary>
    public string[] Chosen { get; }

    /// <summary>The other files that define an allocator, such as old copies.</summary>
    public string[] PassedOver { get; }

    public bool IsAmbiguous { get; }

    /// <summary>A path as the student would write it.</summary>
    public string NameOf(string path) => Path.GetRelativePath(_folder, path);

    /// <summary>The chosen files, with the folder's other sources and headers at hand, nearest first.</summary>
    public Inputs ToInputs()
    {
        string home = Path.GetDirectoryName(Chosen[0])!;
        int Distance(string path) => Path.GetRelativePath(home, path).Count(letter => letter == '/');
        var inputs = new Inputs(Chosen);
        inputs.Spares.AddRange(
            _sources.Except([.. Chosen, .. _candidates.Select(each => each.Path)]).OrderBy(Distance));
        inputs.SpareHeaderFolders.AddRange(
            Find("*.h").OrderBy(Distance).Select(header => Path.GetDirectoryName(header)!).Distinct());
        return inputs;
    }

    private static Candidate Read(string path)
    {
        string text = File.ReadAllText(path);
        HashSet<string> functions = SourceText.FunctionsIn(text);
        string[] mallocs = [.. Family.Known.Select(family => family.Malloc).Intersect(functions)];
        return new Candidate(path, text, mallocs, functions.Contains("main"));
    }

    private string[] Find(string pattern) =>
    [
        .. Directory.EnumerateFiles(_folder, pattern, s_everywhere)
            .Where(path => RegularFile.At(path) is { Length: <= LargestSource }).Order(StringComparer.Ordinal),
    ];

    /// <summary>Lower is likelier to be what was handed in.</summary>
    private (bool IsSetAside, bool HasOddName, int Depth) Rank(Candidate file) =>
        (SetAside().IsMatch(NameOf(file.Path)), !file.HasUsualName, NameOf(file.Path).Count(letter => letter == '/'));

    [GeneratedRegex(
        "(?<![a-z])(old|backup|bak|copy|orig|original|starter|skeleton|template|tests?)(?![a-z])",
        RegexOptions.IgnoreCase)]
    private static partial Regex SetAside();

    private sealed record Candidate(string Path, string Text, string[] Mallocs, bool IsProgram)
    {
        /// <summary>
        /// Only the courses with the file's functions count. A macro may turn <c>malloc</c> into any of those.
        /// </summary>
        public bool HasUsualName =>
            Family.Known.Append(Family.Arena with { Course = Course.Stanford })
                .Where(family => Mallocs is [] or ["malloc"] || Mallocs.Contains(family.Malloc))
                .Any(family => family.Course.SourceName == System.IO.Path.GetFileName(Path));
    }
}
