using System.Text.RegularExpressions;

namespace MallocShim.Library.Tests;

/// <summary>
/// The snippets of the README and the manual, and a place to run them that has <c>dist</c> but nothing else of the
/// checkout.
/// </summary>
internal sealed partial class Readme
{
    private readonly string _packages = Scratch.NewFolder();

    public Readme() => Directory.CreateSymbolicLink(Path.Combine(Folder, "dist"), Repository.Dist());

    public string Folder { get; } = Directory.CreateDirectory(Scratch.NewPath("checkout")).FullName;

    /// <summary>The one snippet that contains the words.</summary>
    public static string Snippet(string words, string page = "README.md") =>
        Fenced().Matches(File.ReadAllText(Repository.PathTo(page)))
            .Select(match => match.Groups[1].Value)
            .Single(snippet => snippet.Contains(words, StringComparison.Ordinal));

    public void Save(string path, string text) => File.WriteAllText(Path.Combine(Folder, path), text);

    /// <summary>It has a package cache of its own, so that no earlier build of this version is used.</summary>
    public Command Shell(string script) =>
        (new Command("bash", "-euc", script) { Folder = Folder }).With("NUGET_PACKAGES", _packages)
            .WithoutBuildServers();

    [GeneratedRegex(@"^```\w+\n(.*?)^```", RegexOptions.Multiline | RegexOptions.Singleline)]
    private static partial Regex Fenced();
}
