namespace MallocShim.Library.Tests;

/// <summary>C projects outside the checkout, against an installed tree or a fetched one.</summary>
internal sealed class InstallTests
{
    private const string Page = "docs/install.md";

    // It prints 1 if libc's malloc is the library's.
    private const string Program = """
        #include <mallocshim.h>
        #include <my_malloc.h>
        #include <stdio.h>
        #include <string.h>
        int main(void)
        {
            ff_free(ff_malloc(10));
            printf("%d", mallocshim_try_free(strdup("from libc")) == NULL);
            return 0;
        }
        """;

    private const string Targets = """
        foreach(name mymalloc mallocshim mymalloc_static mallocshim_static)
            add_executable(use_${name} main.c)
            target_link_libraries(use_${name} PRIVATE MallocShim::${name})
        endforeach()
        """;

    private static readonly Lazy<string> s_prefix = new(() =>
    {
        // Moved after installing, to show that nothing in the tree names its place.
        string installed = Scratch.NewFolder(), moved = Scratch.NewPath("moved");
        new Command("cmake", "--install", Repository.PathTo("build", "native"), "--prefix", installed).Succeed();
        Directory.Move(installed, moved);
        return moved;
    });

    public static string Prefix => s_prefix.Value;

    public static string Libraries =>
        Path.GetDirectoryName(Directory.GetDirectories(Prefix, "pkgconfig", SearchOption.AllDirectories).Single())!;

    /// <summary>Finds the package under a prefix, and gives what a program prints with each of its targets.</summary>
    public static string BuildAndRunAgainst(string prefix) =>
        BuildAndRun(Readme.Snippet("find_package", Page), out _, $"-DCMAKE_PREFIX_PATH={prefix}");

    [Test]
    public void TheSharedLibrariesAreVersioned([Values("libmymalloc", "libmallocshim")] string library) =>
        Assert.That(
            new Command(
                "readelf",
                "--dynamic",
                Directory.GetFiles(Prefix, library + ".so", SearchOption.AllDirectories).Min()!).Succeed().Output,
            Does.Contain($"soname: [{library}.so.0]"));

    [Test]
    public void ACMakeProjectFindsThePackage() => Assert.That(BuildAndRunAgainst(Prefix), Is.EqualTo("0101"));

    [Test]
    [Slow]
    public void ACMakeProjectFetchesTheSourceAndBuildsOnlyTheLibraries()
    {
        Prerequisite.Require("git");

        // The working tree rather than the last commit, so that a change is tested before it is committed.
        string origin = Scratch.NewFolder();
        string[] git =
        [
            "--git-dir",
            Path.Combine(origin, ".git"),
            "--work-tree",
            Repository.Root,
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.com",
        ];
        new Command("git", "init", "--initial-branch=main", origin).Succeed();
        new Command("git", [.. git, "add", "--all"]).Succeed();
        new Command("git", [.. git, "commit", "--no-gpg-sign", "--message=Snapshot"]).Succeed();

        string fetch = Readme.Snippet("FetchContent_Declare", Page).Replace("/path/to/MallocShim", origin)
            + Readme.Snippet("INSTALL_RPATH", Page);
        Assert.That(BuildAndRun(fetch, out string build), Is.EqualTo("0101"));
        Assert.That(
            Directory.GetFiles(build, "MallocShim*.dll", SearchOption.AllDirectories).Select(Path.GetFileName)
                .Distinct(),
            Is.EqualTo(["MallocShim.Core.dll"]));

        string prefix = Scratch.NewFolder();
        new Command("cmake", "--install", build, "--prefix", prefix).Succeed();
        Directory.Move(build, Scratch.NewPath("out of reach"));
        Assert.That(new Command(Path.Combine(prefix, "bin", "app")).Run(), Is.EqualTo(new Outcome(0, "1", "")));
    }

    [TestCase("mymalloc", "", "0")]
    [TestCase("mallocshim", "", "1")]
    [TestCase("mymalloc", "-static", "0")]
    [TestCase("mallocshim", "-static", "1")]
    public void APkgConfigLineLinks(string name, string flag, string output)
    {
        Prerequisite.Require("pkg-config");
        var line = new Command("sh", "-c", $"gcc {flag} main.c $(pkg-config --cflags --libs {name}) && ./a.out")
        {
            Folder = Path.GetDirectoryName(Scratch.NewFile("main.c", Program)),
        };
        Assert.That(
            line.With("PKG_CONFIG_PATH", Path.Combine(Libraries, "pkgconfig")).With("LD_LIBRARY_PATH", Libraries).Run(),
            Is.EqualTo(new Outcome(0, output, "")));
    }

    [Test]
    public void ThePagesCommandsInstallIntoTheHomeFolderAndLinkFromThere()
    {
        Prerequisite.Require("pkg-config");
        string home = Path.GetDirectoryName(Scratch.NewFile("app.c", Program))!;
        string script = $"""
            {Readme.Snippet("cmake --install", Page)}
            cd
            {Readme.Snippet("pkg-config", Page).Replace("~/.local/lib", $"~/.local/{Path.GetFileName(Libraries)}")}
            ./a.out
            """;
        Assert.That(
            (new Command("bash", "-ec", script) { Folder = Repository.Root }).With("HOME", home).Succeed().Output,
            Does.EndWith("\n0"));
    }

    [Test]
    [Slow]
    public void ThePagesCommandInstallsTheDotNetTool()
    {
        const string NoFeeds = "<configuration><packageSources><clear /></packageSources></configuration>";
        string home = Path.GetDirectoryName(Scratch.NewFile("nuget.config", NoFeeds))!;
        string script = Readme.Snippet("dotnet tool", Page).Replace("/path/to/dist", "\"$DIST\"");
        (new Command("bash", "-ec", script) { Folder = home }).With("DIST", Repository.Dist()).With("HOME", home)
            .With("DOTNET_CLI_HOME", home).With("NUGET_PACKAGES", Scratch.NewFolder()).Succeed();
        Assert.That(
            new Command($"{home}/.dotnet/tools/mallocshim", "run", "--stats", "ls").Succeed().Errors,
            Does.Contain("peak heap"));
    }

    [Test]
    public void PowerShellHasTheSameVerbsAndNamesLinuxElsewhere()
    {
        Prerequisite.Require("pwsh");
        string script = Repository.PathTo("build.ps1");
        Assert.That(
            new Command("pwsh", script, "help").Succeed().Output,
            Is.EqualTo(new Command(Repository.PathTo("build.sh"), "help").Succeed().Output));
        Assert.That(
            new Command("pwsh", script, "no such verb").Run(),
            Has.Property("Status").EqualTo(2).And.Property("Errors").Contains("'no such verb'"));

        Outcome elsewhere = new Command(
            "pwsh", Scratch.NewFile("build.ps1", File.ReadAllText(script).Replace("$IsLinux", "$false"))).Run();
        Assert.That(elsewhere, Has.Property("Status").EqualTo(1).And.Property("Errors").Contains("needs Linux or WSL"));
    }

    private static string BuildAndRun(string bringIn, out string build, params string[] options)
    {
        string source = Path.GetDirectoryName(Scratch.NewFile("main.c", Program))!;
        File.WriteAllText(
            Path.Combine(source, "CMakeLists.txt"),
            $"cmake_minimum_required(VERSION 3.21)\nproject(User C)\nadd_executable(app main.c)\n{bringIn}\n{Targets}");
        string folder = build = Path.Combine(source, "build");
        new Command("cmake", ["-S", source, "-B", folder, .. options]).Succeed();
        new Command("cmake", "--build", folder, "--parallel", "2").WithoutBuildServers().Succeed();
        return string.Concat(((string[])["mymalloc", "mallocshim", "mymalloc_static", "mallocshim_static"])
            .Select(name => new Command(Path.Combine(folder, "use_" + name)).Succeed().Output));
    }
}
