namespace MallocShim.Library.Tests;

/// <summary>Each commit has a version of its own, which everything that is built from it carries.</summary>
internal sealed class VersionTests
{
    private static string Built => File.ReadAllText(Repository.PathTo("build", "native", "version")).Trim();

    [Test]
    public void ALaterCommitSortsLaterAndATreeWithoutGitStillHasAVersion()
    {
        Prerequisite.Require("git");
        string outer = Scratch.NewFolder(), tree = Path.Combine(outer, "tree");
        Directory.CreateDirectory(Path.Combine(tree, "native"));
        foreach (string file in (string[])["Directory.Build.props", "native/version.cmake"])
            File.Copy(Repository.PathTo(file), Path.Combine(tree, file));
        string script =
            Scratch.NewFile("print.cmake", $"include({tree}/native/version.cmake)\nmessage(${{version}})\n");
        Version Read() => Version.Parse(new Command("cmake", "-P", script).Succeed().Errors);

        Commit(outer);
        List<Version> versions = [Read()];
        for (int count = 0; count < 2; count++)
        {
            Commit(tree);
            versions.Add(Read());
        }
        Assert.That(versions.Select(version => version.Build), Is.EqualTo([0, 1, 2]));
        Assert.That(versions.Select(version => version.ToString(2)), Is.All.EqualTo(Version.Parse(Built).ToString(2)));
    }

    [Test]
    public void TheCommandSaysIt() =>
        Assert.That(new Command(Repository.Dist("mallocshim"), "--version").Succeed().Output, Does.StartWith(Built));

    [Test]
    [Slow]
    public void EveryPackageCarriesIt()
    {
        Prerequisite.Require("dpkg-shlibdeps", "file");
        Assert.That(
            Directory.GetFiles(Repository.Dist()).Where(file => Path.GetExtension(file) is ".deb" or ".nupkg"),
            Has.Exactly(3).Items.And.All.Match($"[._]{Built}[._]"));
    }

    private static void Commit(string folder)
    {
        string[] git = ["-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.com"];
        new Command("git", [.. git, "init"]).Succeed();
        new Command("git", [.. git, "commit", "--allow-empty", "--no-gpg-sign", "--message=Empty"]).Succeed();
    }
}
