using System.Text.RegularExpressions;

namespace MallocShim.Library.Tests;

/// <summary>A fenced block, with what the page says just before it.</summary>
/// <param name="Language">The word after the opening fence.</param>
/// <param name="Text">The block's lines.</param>
/// <param name="Comment">The HTML comment on the line before it, or empty.</param>
/// <param name="Lead">The page's text since the previous block.</param>
internal sealed partial record FencedBlock(string Language, string Text, string Comment, string Lead)
{
    /// <summary>The name that the reader is told to save it under, or null.</summary>
    public string? FileName => SaveAs().Match(Lead) is { Success: true } match ? match.Groups[1].Value : null;

    public bool IsUntried => Lead.TrimEnd().Split("\n\n")[^1].Contains("untried", StringComparison.OrdinalIgnoreCase);

    public bool FollowsAHeading => Lead.Contains("\n#", StringComparison.Ordinal);

    /// <summary>The rest of a comment that starts with these words, or null.</summary>
    public string? After(string words) =>
        Comment.StartsWith(words, StringComparison.Ordinal) ? Comment[words.Length..].Trim() : null;

    [GeneratedRegex(@"\bas\s+`([^`]+)`:\s*$")]
    private static partial Regex SaveAs();
}

/// <summary>One Markdown file of the manual. Its path is relative to the checkout.</summary>
internal sealed partial class ManualPage(string path)
{
    private readonly string _text = File.ReadAllText(Repository.PathTo(path));

    public static IEnumerable<string> Paths =>
    [
        "README.md",
        "managed/MallocShim/README.md",
        .. Directory.GetFiles(Repository.PathTo("docs"), "*.md").Order()
            .Select(file => $"docs/{Path.GetFileName(file)}"),
    ];

    public IEnumerable<FencedBlock> Snippets
    {
        get
        {
            int end = 0;
            foreach (Match block in Fenced().Matches(_text))
            {
                GroupCollection parts = block.Groups;
                yield return new FencedBlock(
                    parts["language"].Value, parts["text"].Value, parts["comment"].Value, _text[end..block.Index]);
                end = block.Index + block.Length;
            }
        }
    }

    /// <summary>The targets of the links that stay inside the checkout.</summary>
    public IEnumerable<string> Links => Link().Matches(Prose).Select(link => link.Groups[1].Value);

    /// <summary>What GitHub makes of the headings.</summary>
    public IEnumerable<string> Anchors =>
        Heading().Matches(Prose).Select(
            heading => Punctuation().Replace(heading.Groups[1].Value, "").Replace(' ', '-').ToLowerInvariant());

    private string Prose => Fenced().Replace(_text, "");

    [GeneratedRegex(@"(?m)(^<!-- (?<comment>.*) -->\n)?^```(?<language>\w*)\n(?<text>(?s:.*?))^```")]
    private static partial Regex Fenced();

    [GeneratedRegex(@"\]\(([^):]+)\)")]
    private static partial Regex Link();

    [GeneratedRegex("^#+ (.*)", RegexOptions.Multiline)]
    private static partial Regex Heading();

    [GeneratedRegex(@"[^\w -]")]
    private static partial Regex Punctuation();
}
