using System.Text.RegularExpressions;
using MallocShim.Cli.Checking.Building;

namespace MallocShim.Cli.Checking;

/// <summary>A function to call before any other, as <c>--init</c> names it.</summary>
internal sealed partial record Initialiser(string Name, long Argument)
{
    public static Initialiser Parse(string text) => Form().Match(text) is { Success: true } match
        ? new(match.Groups[1].Value, match.Groups[2].Success ? long.Parse(match.Groups[2].Value, null) : 0)
        : throw new UserError($"--init takes a function's name, or a call such as 'setup(4096)', and not '{text}'.");

    [GeneratedRegex(@"^([A-Za-z_][A-Za-z0-9_]*)(?:\(([0-9]{1,18})?\))?\z")]
    private static partial Regex Form();
}

/// <summary>Finds out how an allocator is started. One that is started wrongly would be blamed for it.</summary>
internal static partial class Initialisers
{
    private static readonly Script s_firstCall = new([Call.Malloc(0, 16)]);

    /// <summary>A driver that starts the allocator as its course does.</summary>
    public static Driver Choose(Subject subject, Family family, Initialiser? named)
    {
        if (named != null && subject.Defined.Contains(named.Name))
            family = family with { Init = named.Name, InitArgument = named.Argument };
        var driver = new Driver(subject, family);
        Run first = driver.Run(s_firstCall, Limits.Usual);
        if (family is { Init: not null, InitArgument: 0, Course.Heap: HeapSource.Own, Course.Adapter: null })
        {
            // The same name may take a heap in one course and a number in another. Only a trial tells.
            var given = new Driver(subject, family with { Course = Course.Stanford });
            Run trial = given.Run(s_firstCall, Limits.Usual);
            bool usesIt = trial.Calls is [var made] && made.Result >= trial.HeapStart && made.Result < made.HeapEnd;
            if (usesIt || (first.Current < 0 && trial.Current >= 0) || subject.Defined.Contains("validate_heap"))
                return given;
        }

        bool fails = first is not { Ending: Ending.Finished, Calls: [{ GaveBlock: true }] };
        if (fails && Uncalled(subject, family) is { } name)
        {
            throw new UserError(
                $"no verdict: the first call of {family.Malloc} fails, and {name} was never called. "
                    + $"If that starts the allocator, check again with --init {name}");
        }
        return driver;
    }

    /// <summary>The linker has dropped from our own build what the allocator cannot reach.</summary>
    private static string? Uncalled(Subject subject, Family family) =>
        subject.Defined.Except(family.Functions).Where(name => LooksLikeOne().IsMatch(name))
            .Where(name => subject.Optimised == null || !subject.Symbols.Functions.Contains(name))
            .Order(StringComparer.Ordinal).FirstOrDefault();

    [GeneratedRegex("^(?!_(init|start)$).*(init|set_?up|create|start|prepare|reset)", RegexOptions.IgnoreCase)]
    private static partial Regex LooksLikeOne();
}
