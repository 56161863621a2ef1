using System.Text.RegularExpressions;

namespace MallocShim.Cli.Manual;

/// <summary>Turns the Markdown of <c>docs/options.md</c> into a section of a manual page.</summary>
internal static partial class OptionsPage
{
    private const string Prefix = "MALLOCSHIM_";

    public static void Write(Roff page, string markdown)
    {
        foreach (Match block in Block().Matches(markdown + "\n"))
        {
            if (block.Groups["code"] is { Success: true } code)
                page.Example(code.Value.TrimEnd().Split('\n'));
            else if (block.Groups["heading"] is { Success: true } heading)
                page.Subsection(heading.Value.Replace("`", ""));
            else if (block.Groups["table"] is { Success: true } table)
                WriteTable(page, table.Value);
            else if (block.Groups["bullet"] is { Success: true } bullet)
                page.Bullet(Inline(bullet.Value));
            else if (block.Groups["paragraph"] is { Success: true } paragraph)
                page.Paragraph(Inline(paragraph.Value));
        }
    }

    /// <summary>A table would be too wide, so a row becomes an entry that its first cell names.</summary>
    private static void WriteTable(Roff page, string table)
    {
        string[][] rows =
        [
            .. table.TrimEnd().Split('\n').Select(line =>
                CellBorder().Split(line.Trim())[1..^1].Select(cell => cell.Trim().Replace(@"\|", "|")).ToArray()),
        ];
        string[] headings = rows[0];
        bool listsVariables = headings[0].Contains(Prefix, StringComparison.Ordinal);
        foreach (string[] row in rows.Skip(2))
        {
            page.Entry(
                listsVariables ? Roff.Bold(Prefix + row[0].Trim('`').Replace(Prefix, "")) : Inline(row[0]),
                [
                    Inline(row[^1]),
                    .. row.Zip(headings).Skip(1).SkipLast(1).Where(cell => cell.First.Length > 0)
                        .Select(cell => Inline($"{cell.Second}: {cell.First}")),
                ]);
        }
    }

    private static string Inline(string markdown) => Spans(Roff.Unwrapped(markdown));

    private static string Spans(string markdown) =>
        Span().Replace(markdown, span => span.Groups switch
        {
            var groups when groups["bold"].Success => Roff.Bold(groups["bold"].Value.Replace("`", "")),
            var groups when groups["italic"].Success => Roff.Italic(groups["italic"].Value),
            var groups when groups["label"].Success => Spans(groups["label"].Value)
                + (groups["page"].Length > 0 ? $" (see {Roff.Italic(groups["page"].Value)})" : ""),
            var groups => Roff.Escape(groups["plain"].Value),
        });

    /// <summary>The page's title and its comments match, but in no group.</summary>
    [GeneratedRegex(
        """
        ^(?: ```.*\n (?<code>[\s\S]*?) ^``` | \#\ .* | <!--[\s\S]*?--> | \#+\ (?<heading>.*) | (?<table>(?:\|.*\n)+)
           | (?:[-*]|[0-9]+\.)\ (?<bullet>.*(?:\n\ +\S.*)*) | (?<paragraph>.+(?:\n(?![-*]\ |\||```|<!--).+)*) )
        """,
        RegexOptions.Multiline | RegexOptions.IgnorePatternWhitespace)]
    private static partial Regex Block();

    [GeneratedRegex(
        """
        `(?<bold>[^`]+)` | \*\*(?<bold>.+?)\*\* | \*(?<italic>[^*\ ][^*]*)\*
        | \[(?<label>[^\]]+)\]\((?<page>[^)\#]*)[^)]*\) | \\(?<plain>\W) | (?<plain>[^`*\[\\]+|.)
        """,
        RegexOptions.IgnorePatternWhitespace)]
    private static partial Regex Span();

    [GeneratedRegex(@"(?<!\\)\|")]
    private static partial Regex CellBorder();
}
