namespace MallocShim.Library.Tests;

/// <summary>The Debian package, installed by dpkg into a temporary root.</summary>
[Slow]
internal sealed class DebTests
{
    private static readonly Lazy<string> s_root = new(Install);

    private static string Package => Directory.GetFiles(Repository.Dist(), "mallocshim_*.deb").Single();

    private static string Usr => Path.Combine(s_root.Value, "usr");

    private static string Libraries => Directory.GetDirectories(Path.Combine(Usr, "lib"), "*-linux-gnu").Single();

    [SetUp]
    public void RequireTheToolsThatPack() => Prerequisite.Require("dpkg-shlibdeps", "file");

    [Test]
    public void TheReadmesExamplesRunFromThePackageAlone()
    {
        Prerequisite.Require("perl");
        string folder = Path.GetDirectoryName(Scratch.NewFile("hello.c", Readme.Snippet("ff_malloc")))!;
        Assert.That(
            Shell(Readme.Snippet("gcc hello.c"), folder).Run(),
            Is.EqualTo(new Outcome(0, "112 of 128 bytes are free\n", "")));
        Assert.That(
            Shell(Readme.Snippet("mallocshim compare"), folder).Succeed().Output,
            Does.Contain("vs glibc").And.Contain("first-fit"));

        File.WriteAllText(Path.Combine(folder, "overflow.c"), Readme.Snippet("name[16]"));
        Assert.That(Shell(Readme.Snippet("mallocshim debug"), folder).Run().Errors, Does.Contain("overflow.c:5"));
    }

    [Test]
    public void TheStrippedLibraryIsPreloadedByItsNameAndNamesCallSites()
    {
        const string Script = """
            LD_PRELOAD=libmallocshim.so.0 MALLOCSHIM_PROFILE=profile "$PROGRAM" pins
            mallocshim report profile
            """;
        Assert.That(
            Shell(Script, Scratch.NewFolder()).With("PROGRAM", ServiceTests.Program).Succeed().Output,
            Does.Contain("  load_table"));
    }

    [Test]
    public void PkgConfigAndCMakeFindTheLibrariesInTheMultiarchFolder()
    {
        Prerequisite.Require("pkg-config");
        Assert.That(
            Path.GetFullPath(
                new Command("pkg-config", "--variable=includedir", "mymalloc")
                    .With("PKG_CONFIG_PATH", Path.Combine(Libraries, "pkgconfig")).Succeed().Output.Trim()),
            Is.EqualTo(Path.Combine(Usr, "include")));
        Assert.That(InstallTests.BuildAndRunAgainst(Usr), Is.EqualTo("0101"));
    }

    [Test]
    public void ItNeedsOnlyGlibcAndZlibAndHasTheLoadersCacheRenewed()
    {
        Assert.That(
            new Command("dpkg-deb", "--field", Package, "Depends").Succeed().Output,
            Does.Match(@"^libc6 \(>= 2\.\d+\), zlib1g \(>= [\d:.]+\)\n$"));
        Assert.That(
            new Command("dpkg-deb", "--info", Package, "triggers").Succeed().Output,
            Is.EqualTo("activate-noawait ldconfig\n"));
    }

    [Test]
    public void RootOwnsEveryFileAndNobodyElseMayWriteIt() =>
        Assert.That(
            new Command("dpkg-deb", "--contents", Package).Succeed().OutputLines,
            Is.Not.Empty.And.All.Match("^(drwxr-xr-x|-rwxr-xr-x|-rw-r--r--|lrwxrwxrwx) root/root "));

    [Test]
    public void ItHasTheManualAndTheCompletion() =>
        Assert.That(
            Directory.GetFiles(Path.Combine(Usr, "share"), "*", SearchOption.AllDirectories)
                .Select(path => Path.GetRelativePath(Path.Combine(Usr, "share"), path)),
            Is.SupersetOf(
                [
                    "man/man1/mallocshim.1.gz",
                    "man/man3/mallocshim.3.gz",
                    "bash-completion/completions/mallocshim",
                    "doc/mallocshim/README.md",
                    "doc/mallocshim/THIRD-PARTY-NOTICES.txt",
                    "doc/mallocshim/docs/services.md",
                ]));

    [Test]
    public void RemovingItLeavesNothingBehind()
    {
        string root = Install();
        Dpkg(root).Append("--purge", "mallocshim").Succeed();
        Assert.That(Path.Combine(root, "usr"), Does.Not.Exist);
    }

    [Test]
    public void LintiansOnlyErrorIsTheMissingLicence()
    {
        Prerequisite.Require("lintian");
        Assert.That(
            new Command("lintian", "--no-cfg", "--no-override", Package).Run().OutputLines
                .Where(line => line.StartsWith("E: ", StringComparison.Ordinal)),
            Is.EqualTo(["E: mallocshim: no-copyright-file"]));
    }

    private static string Install()
    {
        string root = Scratch.NewFolder();
        Directory.CreateDirectory(Path.Combine(root, "var", "lib", "dpkg"));

        // The root has no libc6 of its own, and a container's settings for dpkg may leave manuals out.
        Dpkg(root).Append("--force-depends", "--path-include=*", "--install", Package).Succeed();
        return root;
    }

    private static Command Dpkg(string root) =>
        new("dpkg", $"--root={root}", $"--log={Scratch.NewPath("dpkg.log")}", "--force-not-root,bad-path");

    /// <summary>The system's own programs stay in reach, since the examples call gcc.</summary>
    private static Command Shell(string script, string folder) =>
        (new Command("bash", "-euc", script) { Folder = folder })
            .With("PATH", $"{Usr}/bin:/usr/bin:/bin").With("CPATH", $"{Usr}/include")
            .With("LIBRARY_PATH", Libraries).With("LD_LIBRARY_PATH", Libraries);
}
