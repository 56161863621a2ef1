using System.Globalization;
using System.Text.RegularExpressions;

namespace MallocShim.Library.Tests;

/// <summary>Follows each page of the manual as a reader would. docs/testing.md has the rules.</summary>
internal sealed partial class ManualTests
{
    private static IEnumerable<string> Pages => ManualPage.Paths;

    [Test]
    [Slow]
    public void TheSnippetsWork([ValueSource(nameof(Pages))] string page)
    {
        var readme = new Readme();
        Directory.CreateSymbolicLink(Path.Combine(readme.Folder, "tests"), Repository.PathTo("tests"));
        string? output = null;
        foreach (FencedBlock snippet in new ManualPage(page).Snippets)
        {
            string? earlierOutput = snippet.FollowsAHeading ? null : output;
            output = null;
            if (snippet.After("tested by") is { } test)
                AssertTestTakes(test, snippet, page);
            else if (snippet.After("run by") is { } script)
                AssertScriptRuns(script, snippet);
            else if (snippet.FileName is { } name)
                readme.Save(name, snippet.Text);
            else if (snippet.IsUntried)
                continue;
            else if (snippet.Language == "sh")
                output = Run(readme, snippet);
            else if (snippet.Language != "text")
                Assert.Fail($"Nothing runs this snippet:\n{snippet.Text}");
            else if (earlierOutput != null)
                AssertShows(earlierOutput, snippet);
        }
    }

    [Test]
    public void TheLinksLeadSomewhere([ValueSource(nameof(Pages))] string page)
    {
        bool Exists(string link)
        {
            string[] parts = link.Split('#');
            string target = parts[0] == "" ? page : Path.Combine(Path.GetDirectoryName(page)!, parts[0]);
            return Path.Exists(Repository.PathTo(target))
                && (parts.Length == 1 || new ManualPage(target).Anchors.Contains(parts[1]));
        }

        Assert.That(new ManualPage(page).Links.Where(link => !Exists(link)), Is.Empty);
    }

    [Test]
    public void TheReadmeLeadsToEveryPage() =>
        Assert.That(
            new ManualPage("README.md").Links.Select(link => link.Split('#')[0]),
            Is.SupersetOf(Pages.Where(page => page.StartsWith("docs/", StringComparison.Ordinal))));

    private static string Run(Readme readme, FencedBlock snippet)
    {
        if (snippet.Text.Contains("perl ", StringComparison.Ordinal))
            Prerequisite.Require("perl");
        if (snippet.Text.Contains("g++ ", StringComparison.Ordinal))
            Prerequisite.Require("g++");

        Outcome outcome = readme.Shell(snippet.Text).Run();
        Assert.That(
            outcome.Status,
            Is.EqualTo(int.Parse(snippet.After("exits with") ?? "0", CultureInfo.InvariantCulture)),
            snippet.Text + outcome.Errors);
        return $"{outcome.Output}\n{outcome.Errors}";
    }

    private static void AssertShows(string output, FencedBlock snippet)
    {
        string[] printed = Shapes(output);
        Assert.That(
            Shapes(snippet.Text).Where(shown => !printed.Any(line => line.StartsWith(shown, StringComparison.Ordinal))),
            Is.Empty,
            output);
    }

    /// <summary>A test takes a snippet by quoting words that no other snippet of the page has.</summary>
    private static void AssertTestTakes(string name, FencedBlock snippet, string page)
    {
        string source = File.ReadAllText(
            Directory.GetFiles(Repository.PathTo("tests"), $"{name}.cs", SearchOption.AllDirectories).Single());
        FencedBlock[] snippets = [.. new ManualPage(page).Snippets];
        bool Selects(string words) =>
            snippets.Where(other => other.Text.Contains(words, StringComparison.Ordinal)).SequenceEqual([snippet]);

        Assert.That(
            Quoted().Matches(source).Any(quoted => Selects(quoted.Groups[1].Value)),
            $"{name} does not take this snippet:\n{snippet.Text}");
    }

    private static void AssertScriptRuns(string script, FencedBlock snippet)
    {
        foreach (string line in snippet.Text.Split('\n', StringSplitOptions.RemoveEmptyEntries))
            Assert.That(File.ReadAllText(Repository.PathTo(script)), Does.Contain(line.Split('#')[0].Trim() + "\n"));
    }

    /// <summary>The lines of some output, without what differs from run to run.</summary>
    private static string[] Shapes(string output) =>
    [
        .. output.Split('\n', StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries)
            .Select(line => Spaces().Replace(Quantity().Replace(line, "#"), " ")),
    ];

    [GeneratedRegex(@"0x[0-9a-f]+|[0-9][0-9.,]*( ([KMG]iB|B|ms|s)\b)?")]
    private static partial Regex Quantity();

    [GeneratedRegex("\"([^\"\n]*)\"")]
    private static partial Regex Quoted();

    [GeneratedRegex(@"\s+")]
    private static partial Regex Spaces();
}
