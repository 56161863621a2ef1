namespace MallocShim.Library.Tests;

/// <summary>
/// The snippets of the README and the manual, and a place to run them that has <c>dist</c> but nothing else of the
/// checkout.
/// </summary>
internal sealed class Readme
{
    private readonly string _packages = Scratch.NewFolder();

    public Readme() => Directory.CreateSymbolicLink(Path.Combine(Folder, "dist"), Repository.Dist());

    public string Folder { get; } = Directory.CreateDirectory(Scratch.NewPath("checkout")).FullName;

    /// <summary>The one snippet that contains the words.</summary>
    public static string Snippet(string words, string page = "README.md") =>
        new ManualPage(page).Snippets.Single(snippet => snippet.Text.Contains(words, StringComparison.Ordinal)).Text;

    public void Save(string path, string text) => File.WriteAllText(Path.Combine(Folder, path), text);

    /// <summary>It has a package cache of its own, so that no earlier build of this version is used.</summary>
    public Command Shell(string script) =>
        (new Command("bash", "-euc", script) { Folder = Folder }).With("NUGET_PACKAGES", _packages)
            .With("PATH", $"{Repository.Dist()}:{Environment.GetEnvironmentVariable("PATH")}")
            .WithoutBuildServers();
}
