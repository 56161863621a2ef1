using System.Text.RegularExpressions;

namespace MallocShim.Library.Tests;

/// <summary>The installed manual pages, as <c>man</c> shows them.</summary>
internal sealed partial class ManPageTests
{
    /// <summary>The verbs that <c>--help</c> lists.</summary>
    public static string[] Verbs => [.. Captures(VerbInHelp(), Help().Split("Commands:")[1].Split("\n\n")[0])];

    /// <summary>The long options that a verb's <c>--help</c> lists.</summary>
    public static string[] OptionsOf(string verb) => [.. Captures(OptionInHelp(), Help(verb))];

    [Test]
    public void ManHasNoWarnings([Values(1, 3)] int section) =>
        Assert.That(Man(Installed(section), columns: 80).Errors, Is.Empty);

    [Test]
    public void EachVerbHasASectionWithEachOfItsOptions()
    {
        string page = Man(Installed(1)).Output;
        Assert.That(Captures(Subsection(), page), Is.Not.Empty.And.EqualTo(Verbs));
        foreach (string verb in Verbs)
        {
            Assert.That(
                Captures(OptionInHelp(), Subsection().Split(page).SkipWhile(part => part != verb).ElementAt(1))
                    .Append("--help"),
                Is.EqualTo(OptionsOf(verb)));
        }
    }

    [Test]
    public void EveryVariableAndEveryPublicFunctionIsThere()
    {
        string page = Man(Installed(3)).Output;
        Assert.That(
            page.Split('\n').Select(line => line.Trim()),
            Is.SupersetOf(
                Captures(VariableInTable(), File.ReadAllText(Repository.PathTo("docs", "options.md")))
                    .Select(name => "MALLOCSHIM_" + name).Union(["MALLOCSHIM_POLICY"])));
        Assert.That(
            Regex.Split(page, @"\W+"),
            Is.SupersetOf(
                File.ReadLines(Repository.PathTo("native", "exports.txt")).Where(line => line is [>= 'a', ..])));
        Assert.That(page, Does.Not.Contain("`").And.Not.Contain("](").And.Not.Contain("*/"));
    }

    [Test]
    public void MarkdownBecomesTextAndNeverARequest()
    {
        const string Markdown = """
            # Options

            .so nothing, 'quoted', a \fBslash and 2 × 3.

            | `MALLOCSHIM_…` | Values | Default | Effect |
            |---|---|---|---|
            | `TONE` | `a\|b` | | Sets [the `tone`](tones.md#low) of **all** |

            - A bullet with [a link](#here)
              on two lines.
            """;
        string source = Scratch.NewFolder();
        Directory.CreateSymbolicLink(Path.Combine(source, "native"), Repository.PathTo("native"));
        File.WriteAllText(Path.Combine(Directory.CreateDirectory($"{source}/docs").FullName, "options.md"), Markdown);
        new Command(Repository.Dist("mallocshim"), "write-manual", source, source).Succeed();
        Assert.That(
            Regex.Replace(Man($"{source}/mallocshim.3").Output, @"\s+", " "),
            Does.Contain(
                @"ENVIRONMENT .so nothing, 'quoted', a \fBslash and 2 × 3. MALLOCSHIM_TONE Sets the tone "
                    + "(see tones.md) of all Values: a|b • A bullet with a link on two lines. SEE ALSO"));
    }

    private static string Installed(int section) =>
        Path.Combine(InstallTests.Prefix, "share", "man", $"man{section}", $"mallocshim.{section}");

    private static Outcome Man(string path, int columns = 500)
    {
        Prerequisite.Require("man");
        return new Command("man", "--warnings=w", "--local-file", path).With("LC_ALL", "C.UTF-8")
            .With("MANWIDTH", $"{columns}").Succeed();
    }

    private static string Help(params string[] verb) =>
        new Command(Repository.Dist("mallocshim"), [.. verb, "--help"]).Succeed().Output;

    private static IEnumerable<string> Captures(Regex pattern, string text) =>
        pattern.Matches(text).Select(match => match.Groups[1].Value);

    [GeneratedRegex("^  ([a-z-]+) ", RegexOptions.Multiline)]
    private static partial Regex VerbInHelp();

    [GeneratedRegex("^ {2,7}(?:-., )*(--[a-z-]+)", RegexOptions.Multiline)]
    private static partial Regex OptionInHelp();

    [GeneratedRegex("^   ([a-z-]+)$", RegexOptions.Multiline)]
    private static partial Regex Subsection();

    [GeneratedRegex(@"^\| `(?:MALLOCSHIM_)?([A-Z_]+)` \|", RegexOptions.Multiline)]
    private static partial Regex VariableInTable();
}
