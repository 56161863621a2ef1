using System.CommandLine;
using System.CommandLine.Completions;

namespace MallocShim.Cli.Manual;

/// <summary>What the manual page and the completion both ask of an option.</summary>
internal static class OptionFacts
{
    public static bool TakesValue(this Option option) => option.Arity.MinimumNumberOfValues > 0;

    /// <summary>The parser's aliases for Windows, such as <c>/h</c>, are left out.</summary>
    public static string[] Spellings(this Option option) =>
        [.. option.Aliases.Where(alias => alias is ['-', not '?', ..]), option.Name];

    public static string[] Choices(this Option option) =>
        [.. option.GetCompletions(CompletionContext.Empty).Select(choice => choice.Label)];
}
