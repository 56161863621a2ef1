using System.Text;
using System.Text.RegularExpressions;

namespace MallocShim.Cli.Manual;

/// <summary>Builds a manual page in the language that <c>man</c> reads. Text is never taken for a request.</summary>
internal sealed partial class Roff
{
    private readonly StringBuilder _page = new();

    public Roff(int section, string names, string summary)
    {
        string version = typeof(Roff).Assembly.GetName().Version!.ToString(3);

        // A name that is hyphenated could not be copied or searched for.
        Request($".TH MALLOCSHIM {section} \"\" \"MallocShim {version}\" \"MallocShim Manual\"\n.nh\n.ad l");
        Section("NAME");
        Request($@"{names} \- {Escape(summary)}");
    }

    public static string Bold(string text) => $@"\fB{Escape(text)}\fR";

    public static string Italic(string text) => $@"\fI{Escape(text)}\fR";

    public static string Escape(string text) =>
        string.Concat(text.EnumerateRunes().Select(each => each.Value switch
        {
            '\\' => @"\e",
            '-' => @"\-",
            '\'' => @"\(aq",
            '"' => @"\(dq",
            '`' => @"\(ga",
            '~' => @"\(ti",
            '^' => @"\(ha",
            < ' ' => " ",
            > '~' => $@"\[u{each.Value:X4}]",
            _ => each.ToString(),
        }));

    /// <summary>Text with each run of spaces and line ends made one space.</summary>
    public static string Unwrapped(string text) => Spaces().Replace(text, " ").Trim();

    public void Section(string title) => Request($".SH \"{Escape(title)}\"");

    public void Subsection(string title) => Request($".SS \"{Escape(title)}\"");

    public void Paragraph(string escaped) => Write(".PP", escaped);

    public void Bullet(string escaped) => Write(@".IP \(bu 2", escaped);

    /// <summary>A term, with its explanation indented below it.</summary>
    public void Entry(string escapedTerm, params IEnumerable<string> escapedLines) =>
        Entry([escapedTerm], escapedLines);

    /// <summary>Several terms that share an explanation.</summary>
    public void Entry(IEnumerable<string> escapedTerms, IEnumerable<string> escapedLines)
    {
        foreach ((int index, string term) in escapedTerms.Index())
            Write(index == 0 ? ".TP 4" : ".TQ", term);
        foreach (string line in escapedLines)
            Write(".br", line);
    }

    public void Indented(Action write)
    {
        Request(".RS 4");
        write();
        Request(".RE");
    }

    public void Example(params IEnumerable<string> lines)
    {
        Request(".PP\n.RS 4\n.EX");
        foreach (string line in lines)
            Request(@"\&" + Escape(line));

        // The end of an example turns hyphenation on again.
        Request(".EE\n.nh\n.RE");
    }

    public void SeeAlso(string pages)
    {
        Section("SEE ALSO");
        Paragraph(Escape(pages));
        Paragraph(Escape(
            "The full manual has worked examples. It is README.md and the folder docs in the source, which the "
            + "Debian package installs in /usr/share/doc/mallocshim."));
    }

    public override string ToString() => _page.ToString();

    /// <summary>The empty glyph keeps a dot at the start of the text from being read as a request.</summary>
    private void Write(string request, string escaped) => Request($"{request}\n\\&{escaped}");

    private void Request(string line) => _page.Append(line).Append('\n');

    [GeneratedRegex(@"\s+")]
    private static partial Regex Spaces();
}
