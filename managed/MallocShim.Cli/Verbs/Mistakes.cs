using System.CommandLine;
using System.CommandLine.Parsing;

namespace MallocShim.Cli.Verbs;

/// <summary>Finds what is wrong with a command line. The parser's own errors often name a later word.</summary>
internal static class Mistakes
{
    public static string? FirstIn(ParseResult parsed)
    {
        var verb = parsed.CommandResult.Command as Verb;
        string help = $"See: mallocshim {(verb == null ? "" : verb.Name + " ")}--help";
        string? word = verb == null
            ? parsed.UnmatchedTokens is [string first, ..] ? first : null
            : StrayOption(parsed, verb);
        if (word == null && verb is { Arguments: [var only] } && parsed.UnmatchedTokens is [string extra, ..])
            return $"{verb.Name} takes one {only.Name}, so '{extra}' is too many. {help}";
        return word == null ? parsed.Errors is [.., var error] ? $"{error.Message} {help}" : null
            : word.StartsWith('-') ? $"{verb?.Name ?? "mallocshim"} has no option {word}. {help}"
            : $"there is no verb '{word}'. {help}";
    }

    /// <summary>
    /// A word with a dash that was taken for an argument. A user's command may have any but its first.
    /// </summary>
    private static string? StrayOption(ParseResult parsed, Verb verb)
    {
        HashSet<Token> beforeDashes = new(
            parsed.Tokens.TakeWhile(token => token.Type != TokenType.DoubleDash), ReferenceEqualityComparer.Instance);
        IEnumerable<string> words = parsed.CommandResult.Children.OfType<ArgumentResult>()
            .SelectMany(argument => argument.Tokens).Where(beforeDashes.Contains).Select(token => token.Value);
        return (verb.TakesCommand ? words.Take(1) : words).Concat(parsed.UnmatchedTokens)
            .FirstOrDefault(word => word is ['-', _, ..]);
    }
}
