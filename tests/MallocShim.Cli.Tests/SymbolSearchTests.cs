using MallocShim.Cli.Profiles;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Tests;

/// <summary>Where symbols are found, and that they are only ever those of the file that ran.</summary>
internal sealed class SymbolSearchTests
{
    private const string BuildId = "0123456789abcdef";

    [Test]
    public void ADebugLinkIsFollowed(
        [Values(BuildId, "")] string buildId,
        [Values("{bin}", "{bin}/.debug", "{root}/usr/lib/debug/{bin}", "{profile}")] string folder)
    {
        var app = new App(buildId);
        app.Strip();
        app.Move("{bin}/symbols", $"{folder}/symbols");
        Assert.That(app.Name(), Is.EqualTo("fill_cache"));
    }

    [Test]
    public void TheDebugFileOfAnotherBuildIsNotUsed([Values(BuildId, "")] string buildId)
    {
        (App app, App other) = (new App(buildId), new App(buildId.Replace('0', 'f'), "other"));
        app.Strip();
        other.Strip();
        app.Move(other.Expand("{bin}/symbols"), "{bin}/symbols");
        Assert.That(app.Name(), Does.StartWith("app+0x"));
    }

    [TestCase(BuildId, "{profile}/app")]
    [TestCase("", "{profile}/app")]
    [TestCase(BuildId, "{root}/{bin}/app")]
    [TestCase("", "{root}/{bin}/app")]
    [TestCase(BuildId, "{profile}/app.debug")]
    [TestCase(BuildId, "{root}/usr/lib/debug/.build-id/01/23456789abcdef.debug")]
    public void ACopyStandsInForARebuiltFileOnlyIfItIsTheSame(string buildId, string copy)
    {
        var app = new App(buildId);
        string Rebuilt() => new App(buildId.Replace('0', 'f'), "other").Path;
        app.Move(app.Path, copy);
        app.Move(Rebuilt(), app.Path);
        Assert.That(app.Name(), Is.EqualTo("fill_cache"));

        app.Move(Rebuilt(), copy);
        Assert.That(app.Name(), Does.StartWith("app+0x"));
    }

    [Test]
    public void AFileIsReadOnceThroughAnySpellingOrLink()
    {
        var app = new App(BuildId);
        new Command("ln", app.Path, $"{app.Path}.hard").Succeed();
        File.CreateSymbolicLink($"{app.Path}.soft", "app");
        string[] endings = ["", ".hard", ".soft"];
        CodeFile[] spellings =
        [
            .. Enumerable.Range(0, 1000).Select(index =>
                app.Ran with { Path = new string('/', index) + app.Path + endings[index % 3], Length = index }),
        ];
        var files = new SymbolFiles(new SymbolSearch());
        Assert.That(spellings.Select(files.Find).Distinct().ToArray(), Has.Length.EqualTo(1).And.All.Not.Null);

        // A stand-in counts the runs, and fails so that the real program gives the lines.
        string counter = Scratch.NewFile("llvm-addr2line", "#!/bin/sh\necho >>\"$0.runs\"\nexit 1\n");
        File.SetUnixFileMode(counter, UnixFileMode.UserRead | UnixFileMode.UserExecute);
        string profile = OneByteProfile.Save(
            "app", spellings, spellings.Select((_, index) => new[] { (index, (long)app.Address) }));
        Outcome report = Tool.With("report", "--folded", "live", profile)
            .With("PATH", $"{Path.GetDirectoryName(counter)}:{Environment.GetEnvironmentVariable("PATH")}").Succeed();
        Assert.That((report.Output, File.ReadAllText($"{counter}.runs")), Is.EqualTo(("fill_cache 1000\n", "\n")));
    }

    /// <summary>A program in the folder <c>{bin}</c>, with empty ones for a profile and a sysroot.</summary>
    private sealed class App
    {
        private readonly string _bin = Scratch.NewFolder();
        private readonly SymbolSearch _search = new(Scratch.NewFolder(), Scratch.NewFolder());
        private readonly string _buildId;

        public App(string buildId, string function = "fill_cache")
        {
            Prerequisite.Require("objcopy", "nm");
            _buildId = buildId;
            string source = Scratch.NewFile("app.c", $"void {function}(void) {{}} int main(void) {{}}");
            new Command("gcc", "-g", $"-Wl,--build-id={(buildId == "" ? "none" : $"0x{buildId}")}", source, "-o", Path)
                .Succeed();
            string symbol = new Command("nm", Path).Succeed().OutputLines.Single(line => line.Contains(function));
            Address = Convert.ToUInt64(symbol.Split(' ')[0], 16);
            Ran = AsItIs();
        }

        public string Path => $"{_bin}/app";

        public ulong Address { get; }

        public CodeFile Ran { get; private set; }

        public string Expand(string path) =>
            path.Replace("{bin}", _bin).Replace("{root}", _search.Sysroot).Replace("{profile}", _search.ProfileFolder);

        public void Strip()
        {
            new Command("objcopy", "--only-keep-debug", Path, $"{_bin}/symbols").Succeed();
            new Command("objcopy", "--strip-all", $"--add-gnu-debuglink={_bin}/symbols", Path).Succeed();
            Ran = AsItIs();
        }

        public void Move(string from, string to)
        {
            Directory.CreateDirectory(System.IO.Path.GetDirectoryName(Expand(to))!);
            File.Move(Expand(from), Expand(to), overwrite: true);
        }

        public string Name()
        {
            var frame = new Frame(Ran, Address);
            return new Names([frame], _search)[frame].Single().Function;
        }

        private CodeFile AsItIs() => new(
            Path, _buildId, new FileInfo(Path).Length,
            (File.GetLastWriteTimeUtc(Path) - DateTime.UnixEpoch).Ticks * 100);
    }
}
