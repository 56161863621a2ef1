namespace MallocShim.Cli.Tests;

/// <summary>How <c>debug</c> runs a command.</summary>
internal sealed class DebugTests
{
    private const string ThreeStacks = "accessed: write_block, allocated: allocate_block, freed: free_block";

    [Test]
    [Slow]
    public void RealProgramsGiveTheSameOutput([Values("python3", "sqlite3", "node", "java", "gcc")] string program)
    {
        Prerequisite.Require(program);
        string job = Repository.PathTo("tests", "jobs", "run.sh");
        Outcome plain = new Command(job, program) { Folder = Scratch.NewFolder() }.Succeed();
        Outcome checkedRun = Corruptions.Debug(job, program).Succeed();
        Assert.That(checkedRun.Output, Is.Not.Empty.And.EqualTo(plain.Output));
        Assert.That(
            checkedRun.ErrorLines.Where(line => !line.Contains("only a share") && !line.Contains("fully checked")),
            Is.EqualTo(plain.ErrorLines));
    }

    [Test]
    public void StreamsAndTheStatusPassThroughAndNoFileIsLeft()
    {
        string temporary = Directory.CreateDirectory(Scratch.NewPath("100%p")).FullName;
        Command command = Corruptions.Debug("sh", "-c", "cat; echo two >&2; exit 7").With("TMPDIR", temporary);
        Assert.That((command with { Input = "one" }).Run(), Is.EqualTo(new Outcome(7, "one", "two\n")));
        Assert.That(Directory.GetDirectories(temporary), Is.Empty);
    }

    [Test]
    public void ASignalReachesTheProgram() =>
        Assert.That(
            Corruptions.Debug("sh", "-c", "trap 'exit 9' TERM; sleep 0.5; kill $PPID; while :; do sleep 0.1; done")
                .Run().Status,
            Is.EqualTo(9));

    [Test]
    public void AllAsksTheLibraryForEveryGuard() =>
        Assert.That(
            Tool.With("debug", "--all", "--", "printenv", "MALLOCSHIM_GUARD").Succeed().Output, Is.EqualTo("all\n"));

    [Test]
    public void FramesHaveTheirLinesAndEndAtMain()
    {
        string errors = Corruptions.Debug(Corruptions.InC, "inlined-write").Run().Errors;
        Assert.That(
            errors,
            Does.Match(
                $@"#0 store at \S+:{Corruptions.LineOf("void store(")} \(inlined\)\n"
                    + $@" +#0 write_inlined at \S+:{Corruptions.LineOf("void write_inlined(")}\n"));
        Assert.That(errors, Does.Match($@"#0 free_block at \S+:{Corruptions.LineOf("void free_block(")}\n"));
        Assert.That(errors, Does.Match(@"main at \S+\n  in process \d+\n.* was killed by signal 11.\n$"));
    }

    /// <summary>The shell goes on only once the report is out, and then ends well.</summary>
    [Test]
    public void AChildIsReportedWhileItsParentRunsAndFailsTheRun()
    {
        const string Parent =
            "\"$0\" write-after-free 2>/dev/null; until grep -q 'in process' errors; do sleep 0.1; done";
        Outcome outcome = new Command(
            "sh", "-c", "\"$@\" 2>errors; echo $?; cat errors >&2", "sh", Repository.Dist("mallocshim"), "debug", "--",
            "sh", "-c", Parent, Corruptions.InC)
        {
            Folder = Scratch.NewFolder(),
        }.Succeed();
        Assert.That((outcome.Output, Corruptions.Stacks(outcome.Errors)), Is.EqualTo(("1\n", ThreeStacks)));
    }

    [Test]
    public void TheReportsOfSeveralProcessesDoNotMixAndAreCounted()
    {
        string errors = Corruptions.Debug(
            "sh", "-c", "exec 2>/dev/null; for i in 1 2 3 4; do \"$0\" write-after-free & done; wait", Corruptions.InC)
            .Run().Errors;
        Assert.That(Corruptions.Stacks(errors), Is.EqualTo(ThreeStacks));
        Assert.That(errors, Does.Contain("mallocshim: 4 times in all: the use after free in write_block at "));
    }

    [Test]
    public void AProgramThatGoesOnAfterAMistakeStillFails()
    {
        Outcome outcome = Corruptions.Debug(Corruptions.InC, "double-free").With("MALLOCSHIM_ON_ERROR", "report").Run();
        Assert.That((outcome.Status, outcome.Output), Is.EqualTo((1, "done\n")));
    }

    [Test]
    public void ADaemonKeepsItsLog()
    {
        Command command = Corruptions.Debug("sh", "-c", "sleep 60 >/dev/null 2>&1 & echo $!");
        Outcome outcome = command.With("TMPDIR", command.Folder!).Succeed();
        new Command("sh", "-c", "kill $0", outcome.Output.Trim()).Succeed();
        Assert.That(outcome.Errors, Does.Contain($"cat {Directory.GetDirectories(command.Folder!).Single()}/*"));
    }

    [Test]
    public void AStaticProgramIsRefused()
    {
        Outcome outcome =
            Corruptions.Debug(CCompiler.Build("programs/corruptions.c", "-static", "-pthread"), "none").Run();
        Assert.That(outcome.ErrorLines, Has.Length.EqualTo(1).And.All.Contains("statically linked"));
        Assert.That((outcome.Status, outcome.Output), Is.EqualTo((2, "")));
    }

    [Test]
    public void AProgramWithItsOwnMallocIsPointedOut() =>
        Assert.That(
            Corruptions.Debug(
                CCompiler.Build("programs/own_malloc.c", "-rdynamic", "-fno-builtin", $"-I{Repository.Dist()}")).Run()
                .Errors,
            Does.Contain("has its own malloc"));
}
