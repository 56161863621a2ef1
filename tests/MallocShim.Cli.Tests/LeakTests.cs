using System.Text.Json.Nodes;
using System.Text.RegularExpressions;

namespace MallocShim.Cli.Tests;

/// <summary><c>debug --leaks</c> finds the blocks that are lost, and blames no other.</summary>
internal sealed class LeakTests
{
    public static string Program => CCompiler.Build("programs/leaks.c", "-g", "-fno-builtin", "-pthread");

    private static IEnumerable<string> Losing => ScenariosThat("lose");

    private static IEnumerable<string> Keeping => ScenariosThat("keep");

    [Test]
    public void ALostBlockIsFound([ValueSource(nameof(Losing))] string scenario) =>
        AssertLosesOneBlock(Tool.With("debug", "--leaks", "--", Program, scenario));

    [Test]
    public void AReachableBlockIsNotBlamed([ValueSource(nameof(Keeping))] string scenario) =>
        AssertLosesNothing(Program, scenario);

    [Test]
    public void EveryPolicyIsSearched([Values("best-fit", "first-fit")] string policy) =>
        AssertLosesOneBlock(
            Tool.With("debug", "--leaks", "--", Program, "lose_in_a_crowd").With("MALLOCSHIM_POLICY", policy));

    [Test]
    public void AStaticProgramIsSearched() =>
        AssertLosesOneBlock(
            Tool.With(
                "debug", "--leaks", "--",
                CCompiler.Build(
                    "programs/leaks.c", "-g", "-fno-builtin", "-pthread", "-static", "-Wl,--eh-frame-hdr",
                    Repository.Dist("libmallocshim.a")),
                "lose_in_a_waiting_thread"));

    [Test]
    public void AMuslProgramIsSearched()
    {
        Prerequisite.Require("musl-gcc");
        string program = CCompiler.BuildWith("musl-gcc", "programs/leaks.c", ["-g", "-Wl,--eh-frame-hdr"]);
        AssertLosesOneBlock(Tool.With("debug", "--leaks", "--", program, "lose_in_a_waiting_thread"));
        AssertLosesNothing(program, "keep_in_threads_that_block_signals");
    }

    [Test]
    public void ALongTemporaryPathDoesNoHarm() =>
        AssertLosesOneBlock(
            Tool.With("debug", "--leaks", "--", Program, "lose_one")
                .With("TMPDIR", Directory.CreateDirectory(Scratch.NewPath(new string('x', 150))).FullName));

    [Test]
    public void BlocksThatOnlyLostOnesReachAreToldApartLargestFirst()
    {
        (Outcome outcome, JsonNode result) = Debugged.Run("--leaks", "--", Program, "drop_a_ring_and_a_list");
        string[] found = [.. result.Reports().Select(each => $"{each["kind"]} {each["bytes"]} {each["count"]}")];
        Assert.That(found[..3], Is.EqualTo(["indirect-leak 719976 29999", "indirect-leak 1000 1", "leak 24 1"]));
        Assert.That(found[3..], Is.EquivalentTo(["leak 16 1", "indirect-leak 16 1"]));
        Assert.That(outcome.Errors, Does.Contain("mallocshim: lost in all: 721032 bytes in 30003 blocks."));
    }

    [Test]
    public void EqualLeaksOfSeveralProcessesAreOneReport()
    {
        (Outcome outcome, JsonNode result) =
            Debugged.Run("--leaks", "--", "sh", "-c", "for i in 1 2 3; do \"$0\" lose_one & done; wait", Program);
        Assert.That(outcome.Errors, Does.Match(@"^mallocshim: leak: 234 bytes in 3 blocks(.*\n)+  in processes \d+, "));
        Assert.That(result.Reports().Single()["processes"]!.AsArray(), Has.Count.EqualTo(3));
    }

    [Test]
    public void WithoutTheOptionALeakIsNoMistake() =>
        Assert.That(Corruptions.Debug(Program, "lose_one").Run(), Is.EqualTo(new Outcome(0, "", "")));

    [Test]
    public void ARunThatWasNotSearchedSaysSo()
    {
        (Outcome outcome, JsonNode result) = Debugged.Run("--leaks", "--", Program, "end_without_exit");
        Assert.That(outcome.Errors, Does.Contain("nothing was searched for leaks"));
        Assert.That((outcome.Status, (int)result["searched_for_leaks"]!), Is.EqualTo((0, 0)));
    }

    [Test]
    public void ThreadsThatADebuggerHoldsAreNotSearched()
    {
        Prerequisite.Require("gdb");
        (Outcome outcome, JsonNode result) =
            Debugged.Run("--leaks", "--", "gdb", "-nx", "-batch", "-ex", "run lose_in_a_waiting_thread", Program);
        Assert.That(outcome.Errors, Does.Contain("its threads cannot be stopped").And.Not.Contain("lose_block"));
        Assert.That(outcome.Output, Does.Contain("exited normally"));
        Assert.That((int)result["not_searched_for_leaks"]!, Is.EqualTo(1));
    }

    [Test]
    public void AProcessThatOutlivesTheCommandEndsAsUsual()
    {
        Outcome outcome = Tool.With(
            "debug", "--leaks", "--", "sh", "-c",
            "(while kill -0 $PPID 2>/dev/null; do sleep 0.1; done; \"$0\" lose_one 2>&1; echo $?) &", Program).Run();
        Assert.That((outcome.Status, outcome.Output), Is.EqualTo((0, "0\n")));
    }

    [Test]
    [Slow]
    public void RealProgramsGiveTheSameOutput([Values("python3", "node", "java", "xz")] string program)
    {
        Prerequisite.Require(program);
        string job = Repository.PathTo("tests", "jobs", "run.sh");
        (Outcome outcome, JsonNode result) = Debugged.Run("--leaks", "--", job, program);
        Assert.That(
            outcome.Output, Is.EqualTo(new Command(job, program) { Folder = Scratch.NewFolder() }.Succeed().Output));
        Assert.That(((int)result["program_status"]!, (int)result["not_searched_for_leaks"]!), Is.EqualTo((0, 0)));
    }

    private static IEnumerable<string> ScenariosThat(string verb) =>
        Regex.Matches(File.ReadAllText(Repository.PathTo("tests", "programs", "leaks.c")), $@"SCENARIO\(({verb}\w+)")
            .Select(match => match.Groups[1].Value);

    private static void AssertLosesOneBlock(Command command)
    {
        Outcome outcome = command.Run();
        Assert.That(
            outcome.Errors,
            Does.Match(@"mallocshim: leak: 78 bytes in 1 block, .*\n  allocated at:\n    #0 lose_block at \S+c:\d+\n"));
        Assert.That((outcome.Status, Regex.Count(outcome.Errors, "leak: ")), Is.EqualTo((1, 1)), outcome.Errors);
    }

    private static void AssertLosesNothing(string program, string scenario)
    {
        (Outcome outcome, JsonNode result) = Debugged.Run("--leaks", "--", program, scenario);
        Assert.That((outcome.Status, (int)result["not_searched_for_leaks"]!), Is.EqualTo((0, 0)), outcome.Errors);
        Assert.That((int)result["searched_for_leaks"]!, Is.Positive);
    }
}
