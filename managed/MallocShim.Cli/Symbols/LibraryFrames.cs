using System.Text.RegularExpressions;

namespace MallocShim.Cli.Symbols;

/// <summary>Finds where the program's own code starts in a stack.</summary>
/// <param name="ignore">The user's pattern for more functions to skip. It may match any part of a name.</param>
internal sealed class LibraryFrames(string? ignore = null)
{
    private readonly Regex? _ignored = ignore == null ? null : Parse(ignore);

    /// <summary>Whether the user has said what to skip, so that nothing is guessed.</summary>
    public bool HasPattern => _ignored != null;

    /// <summary>A stack, innermost first, from its first frame that is not skipped; all of it if none is.</summary>
    public Place[] Skip(Place[] stack) =>
        stack[Math.Max(0, Array.FindIndex(stack, place => !IsSkipped(place)))..];

    public bool IsSkipped(Place place) => place.IsLibrary || _ignored?.IsMatch(place.Function) == true;

    /// <summary>Without backtracking, the time follows a name's length whatever the pattern.</summary>
    private static Regex Parse(string pattern)
    {
        try
        {
            return new Regex(pattern, RegexOptions.NonBacktracking);
        }
        catch (RegexParseException error)
        {
            throw new UserError($"--ignore takes a regular expression. {error.Message}");
        }
        catch (NotSupportedException)
        {
            throw new UserError(
                $"--ignore takes no lookarounds, backreferences or vast repeats, which can be slow: '{pattern}'.");
        }
    }
}
