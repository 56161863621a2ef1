using System.Text.RegularExpressions;

namespace MallocShim.Cli.Manual;

/// <summary>The manual page mallocshim(3), from the headers' comments and the manual's page on options.</summary>
internal static partial class LibraryPage
{
    private static readonly string[] s_headers = ["my_malloc.h", "mallocshim.h", "mymalloc.h"];

    /// <param name="source">The root of the source tree.</param>
    public static string Of(string source)
    {
        string Read(string path) => File.ReadAllText(Path.Combine(source, path));
        var page = new Roff(3, "mallocshim, libmallocshim, libmymalloc", "a malloc with a choice of policies");
        page.Section("SYNOPSIS");
        page.Example(
            [
                .. s_headers.Select(header => $"#include <{header}>"),
                "",
                "cc program.c -lmymalloc",
                "cc program.c -lmallocshim",
                "LD_PRELOAD=libmallocshim.so.0 program",
            ]);

        IEnumerable<string> replaced = Read("native/exports.txt").Split('\n').SkipWhile(line => line != "[libc]")
            .Skip(1).TakeWhile(line => line.Length > 0).Where(name => name[0] is not ('_' or '#'));
        page.Section("DESCRIPTION");
        page.Paragraph($"{Roff.Bold("libmymalloc")} has the functions below, and leaves the usual malloc alone.");
        page.Paragraph(
            $"{Roff.Bold("libmallocshim")} has them too, and also replaces these functions of the C library: "
            + $"{string.Join(", ", replaced.Select(Roff.Bold))}.");

        page.Section("FUNCTIONS");
        foreach (string header in s_headers)
        {
            page.Subsection(header);
            WriteHeader(page, Read($"native/include/{header}"));
        }

        page.Section("ENVIRONMENT");
        OptionsPage.Write(page, Read("docs/options.md"));
        page.SeeAlso("mallocshim(1), malloc(3), ld.so(8)");
        return page.ToString();
    }

    private static void WriteHeader(Roff page, string header)
    {
        foreach (Match match in Commented().Matches(header))
        {
            (string comment, string code) = (match.Groups["comment"].Value, match.Groups["code"].Value);
            if (match.Index == 0)
            {
                foreach (string paragraph in comment.Split("\n *\n *"))
                    page.Paragraph(Prose(paragraph));
            }
            else if (code.Length > 0 && code[0] != '#' && !code.Contains("__attribute__", StringComparison.Ordinal))
            {
                WriteDeclarations(page, code, Prose(comment));
            }
        }
    }

    private static void WriteDeclarations(Roff page, string code, string explanation)
    {
        // What follows a brace is a type's members, or an inline function's body.
        string[] declarations = code.Split('{')[0].Replace("static __inline__ ", "")
            .Split(';', StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries);
        page.Entry(declarations.Select(each => Roff.Bold(Roff.Unwrapped(each))), [explanation]);
        if (Member().Matches(code) is { Count: > 0 } members)
        {
            page.Indented(() =>
            {
                foreach (Match member in members)
                    page.Entry(Roff.Bold(member.Groups["code"].Value), Prose(member.Groups["comment"].Value));
            });
        }
    }

    private static string Prose(string comment) => Roff.Escape(Roff.Unwrapped(Margin().Replace(comment, " ")));

    /// <summary>A comment at the margin, and the lines below it up to an empty one.</summary>
    [GeneratedRegex(@"^/\*(?<comment>[\s\S]*?)\*/\n(?<code>(?:.+\n)*)", RegexOptions.Multiline)]
    private static partial Regex Commented();

    [GeneratedRegex(@"^ +(?<code>\w.*?)[;,]? +/\*(?<comment>[\s\S]*?)\*/", RegexOptions.Multiline)]
    private static partial Regex Member();

    [GeneratedRegex(@"\n +\*")]
    private static partial Regex Margin();
}
