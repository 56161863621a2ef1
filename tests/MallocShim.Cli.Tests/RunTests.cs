namespace MallocShim.Cli.Tests;

/// <summary>The run verb, and what all verbs share: help, errors, and the ways to install the command.</summary>
internal sealed class RunTests
{
    [Test]
    public void ArgumentsStreamsAndTheStatusPassThrough()
    {
        string[] words = ["", "two words", "$(id)", "@file", "--help", "--", "[red]", "*"];
        const string Script = "printf '<%s>' \"$@\"; cat; echo oops >&2; exit 7";
        Command run = Tool.With(["run", "--", "sh", "-c", Script, "sh", .. words]) with { Input = "in" };
        Assert.That(
            run.Run(), Is.EqualTo(new Outcome(7, string.Concat(words.Select(word => $"<{word}>")) + "in", "oops\n")));
    }

    [Test]
    public void BytesThatAreNotUtf8PassThrough() =>
        Assert.That(
            new Command(
                "sh",
                "-c",
                "\"$0\" run -- printf %s \"$(printf '\\351\\377')\" | od -An -tx1",
                Repository.Dist("mallocshim")).Succeed().Output,
            Is.EqualTo(" e9 ff\n"));

    [Test]
    public void SignalsReachTheProgramAsTheyWouldWithoutUs()
    {
        const string Script = "env --default-signal \"$@\" grep -E '^Sig(Blk|Ign)' /proc/self/status";
        Assert.That(
            new Command("sh", "-c", Script, "sh", Repository.Dist("mallocshim"), "run", "--").Run(),
            Is.EqualTo(new Command("sh", "-c", Script, "sh").Succeed()));
        Assert.That(Tool.With("run", "--", "sh", "-c", "kill -TERM $$").Run().Status, Is.EqualTo(128 + 15));
    }

    [Test]
    public void TheOptionsReachTheLibrary()
    {
        Outcome outcome = Tool.With(
            "run",
            "--policy",
            "First_Fit",
            "--stats",
            "--limit",
            "32MiB",
            "--",
            Tool.Scenario("libc_options.c"),
            "print_the_mebibytes_available").Succeed();
        Assert.That(
            (outcome.Output, outcome.Errors.Contains("first-fit", StringComparison.Ordinal)),
            Is.EqualTo(("32\n", true)));
    }

    [TestCase("run", 0)]
    [TestCase("compare", 2)]
    [TestCase("record -o t", 2)]
    public void AStaticProgramIsNamedEvenBehindAScript(string verb, int status)
    {
        string program = CCompiler.Build("programs/recorded.c", "-static", "-w", $"-I{Repository.Dist()}");
        string script = Scratch.NewFile("script", $"#!{program}\n");
        File.SetUnixFileMode(script, UnixFileMode.UserRead | UnixFileMode.UserExecute);
        Outcome direct = Tool.With([.. verb.Split(' '), "--", program, "a_forked_child"]).Run();
        Assert.That(direct.Status, Is.EqualTo(status));
        Assert.That(
            (string[])[direct.Errors, Tool.With([.. verb.Split(' '), "--", script]).Run().Errors],
            Is.All.Contains($"{program} is statically linked"));
    }

    [Test]
    public void ASetUidProgramIsNamed()
    {
        if (!Environment.IsPrivilegedProcess)
            Prerequisite.ReportMissing("only root can make a set-uid program");
        string program = Scratch.NewPath("true");
        File.Copy("/bin/true", program);
        new Command("chown", "nobody", program).Succeed();
        new Command("chmod", "u+s", program).Succeed();
        Assert.That(Tool.With("run", "--stats", "--", program).Run().Errors, Does.Contain("is set-uid"));
    }

    [TestCase("run", 2, "run needs a command")]
    [TestCase("run --polcy fast -- true", 2, "no option --polcy")]
    [TestCase("run --policy quick -- true", 2, "no policy 'quick'. The policies are fast, best-fit")]
    [TestCase("run --limit lots -- true", 2, "--limit takes a size")]
    [TestCase("run ls --stats", 2, "put the options first")]
    [TestCase("run -- no-such-program\u001b[2J", 127, "'no-such-program?[2J'")]
    [TestCase("run -- /etc/passwd", 126, "not an executable")]
    [TestCase("record -- true", 2, "--output")]
    [TestCase("record -o no/such/t -- true", 2, "there is no folder")]
    [TestCase("compare --runs 0 -- true", 2, "--runs takes a whole number")]
    [TestCase("compare --runs many -- true", 2, "'many'")]
    [TestCase("compare --against /etc/passwd -- true", 2, "shared library")]
    [TestCase("replay missing.rep", 2, "'missing.rep': there is no such file")]
    [TestCase("replay /etc", 2, "is a folder")]
    [TestCase("replay --html t t", 2, "would overwrite the trace")]
    [TestCase("profile --rate 0 -- ls", 2, "at least 1")]
    [TestCase("report /etc/passwd", 2, "is not a profile")]
    [TestCase("report --folded all p", 2, "all")]
    [TestCase("report a b", 2, "takes one profile, so 'b' is too many")]
    [TestCase("dance", 2, "dance")]
    [TestCase("comprae --runs 3 -- ls", 2, "no verb 'comprae'")]
    [TestCase("replay --polices fast t", 2, "no option --polices")]
    [TestCase("record --ouput t -- ls", 2, "no option --ouput")]
    [TestCase("replay --html p a b", 2, "draws one trace")]
    public void AMistakeGetsOneLineThatNamesIt(string arguments, int status, string cause)
    {
        Outcome outcome = Tool.With(arguments.Split(' ')).Run();
        Assert.That(
            outcome.ErrorLines, Has.Length.EqualTo(1).And.All.StartsWith("mallocshim: ").And.All.Contains(cause));
        Assert.That((outcome.Status, outcome.Output), Is.EqualTo((status, "")));
    }

    [Test]
    public void HelpHasAnExampleForEachVerb(
        [Values("run", "compare", "record", "replay", "profile", "report", "debug", "symbolize")] string verb) =>
        Assert.That(
            (string[])[Tool.With("--help").Succeed().Output, Tool.With(verb, "--help").Succeed().Output],
            Is.All.Contains($"\n  mallocshim {verb} -"));

    [Test]
    [Slow]
    public void TheInstalledCommandFindsItsLibraries([Values("cmake", "dotnet")] string installer)
    {
        string prefix = Scratch.NewPath("with a space"), bin = Path.Combine(prefix, "bin");
        string feeds = Scratch.NewFile(
            "nuget.config",
            $"<configuration><packageSources><clear /><add key='dist' value='{Repository.Dist()}' />"
                + "</packageSources></configuration>");
        string[] arguments = installer == "cmake"
            ? ["--install", Repository.PathTo("build", "native"), "--prefix", prefix]
            : ["tool", "install", "MallocShim.Cli", "--tool-path", bin, "--configfile", feeds];
        new Command(installer, arguments).With("NUGET_PACKAGES", Scratch.NewFolder()).Succeed();

        string command = Path.Combine(bin, "mallocshim");
        Assert.That(new Command(command, "run", "--stats", "ls").Succeed().Errors, Does.Contain("peak heap"));
        Assert.That(
            new Command(command, "compare", "--runs", "1", "--html", Scratch.NewPath("p.html"), "--", "ls").Succeed()
                .Output,
            Does.Contain("first-fit"));
    }
}
