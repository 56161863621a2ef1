using System.Text.Json.Nodes;

namespace MallocShim.Cli.Tests;

/// <summary>A mistake is reported, and rightly named, whatever the program did before it.</summary>
internal sealed class RarePathTests
{
    private static string Program => CCompiler.Build("programs/rare_paths.c", "-g", "-fno-builtin");

    [Test]
    public void AReadAfterFreeOnANewPathIsCaught(
        [Values("after_many_blocks", "after_many_stacks", "after_the_handler_was_put_back")] string scenario) =>
        AssertCaught("close_client", scenario);

    [Test]
    [Slow]
    public void ItIsAlsoWhenTheTimeIsUsedUp([Values("after_many_short_lives", "after_many_busy_stacks")] string way) =>
        AssertCaught("close_client", way);

    [Test]
    [Slow]
    public void ItIsAlsoWhenAllHasUsedUpItsMemory() =>
        Assert.That(
            Tool.With("debug", "--all", "--", Program, "after_many_blocks").With("MALLOCSHIM_LIMIT", "512M").Run()
                .Errors,
            Does.Contain("#0 close_client"));

    [Test]
    public void APathStaysGuardedWhileItIsSeldomRun() =>
        AssertCaught("on_the_hundredth_run_of_the_path", "on_the_hundredth_run_of_the_path");

    [Test]
    public void TheLastLineSaysWhatWasChecked()
    {
        (Outcome outcome, JsonNode result) = Debugged.Run("--", Program, "no_mistake");
        JsonNode coverage = result["coverage"]!.AsArray().Single()!;
        Assert.That(
            outcome.ErrorLines[^1],
            Is.EqualTo(
                $"mallocshim: fully checked 0 of 2 call stacks and {coverage["checked_blocks"]} of 400000 blocks; "
                    + "reads of the others were not checked"));
        Assert.That((int)coverage["checked_blocks"]!, Is.InRange(8000, 100_000));
    }

    [Test]
    public void ABadPointerInRbpIsReported()
    {
        Outcome outcome = Corruptions.Debug(Program, "through_rbp").Run();
        Assume.That(outcome.Status, Is.Not.EqualTo(77));
        Assert.That(outcome.Errors, Does.Contain("bad pointer: 0xdbdbdbdbdbdbdbdb").And.Contain("#0 through_rbp"));
        Assert.That(outcome.Status, Is.EqualTo(128 + 7));
    }

    [Test]
    public void AnUnloadedPluginKeepsItsNames([Values("-Wl,--build-id", "-Wl,--build-id=none")] string flag) =>
        Assert.That(
            WithPlugins(Corruptions.Debug(Program, "in_an_unloaded_plugin"), flag).Run().Errors,
            Does.Contain("#0 decode at").And.Not.Contain("unrelated"));

    [Test]
    public void SoDoItsLeaks() =>
        Assert.That(
            WithPlugins(Tool.With("debug", "--leaks", "--", Program, "lost_by_two_plugins"), "-g").Run().Errors,
            Does.Contain("#0 decode at").And.Contain("#0 unrelated at"));

    private static Command WithPlugins(Command command, string flag)
    {
        string Plugin(string name) =>
            CCompiler.Build("programs/named_plugin.c", "-g", "-shared", "-fPIC", flag, $"-DNAME={name}");
        return command.With("FIRST", Plugin("decode")).With("SECOND", Plugin("unrelated"));
    }

    private static void AssertCaught(string function, string scenario)
    {
        Outcome outcome = Corruptions.Debug(Program, scenario).Run();
        Assert.That(outcome.Errors, Does.Match($"use after free: .*\n  accessed at:\n    #0 {function} at"));
        Assert.That(outcome.Status, Is.EqualTo(128 + 11));
    }
}
