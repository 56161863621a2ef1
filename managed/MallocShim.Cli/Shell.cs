namespace MallocShim.Cli;

internal static class Shell
{
    /// <summary>The text as one word of a shell command, with quotes only if it needs them.</summary>
    public static string Quote(string text) =>
        text != "" && text.All(each => char.IsAsciiLetterOrDigit(each) || "._/-".Contains(each))
            ? text
            : $"'{text.Replace("'", @"'\''")}'";
}
