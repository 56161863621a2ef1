using System.Text.Json.Nodes;

namespace MallocShim.Cli.Tests;

/// <summary>What <c>debug</c> has for continuous integration: <c>--suppressions</c> and <c>--json</c>.</summary>
internal sealed class SuppressionTests
{
    [TestCase("leak:lose_block", 0)]
    [TestCase("# known\r\n\r\n  leak:ose_b  \r\n", 0)]
    [TestCase("leak:^lose_*ck$", 0)]
    [TestCase("leak:^main$", 0)]
    [TestCase("leak:programs/leaks.c", 0)]
    [TestCase("leak:/leaks$", 0)]
    [TestCase("any:lose_one", 0)]
    [TestCase("leak:^ose_block", 1)]
    [TestCase("leak:lose.block", 1)]
    [TestCase("leak:std::(", 1)]
    [TestCase("mismatch:lose_block", 1)]
    [TestCase("", 1)]
    public void APatternMatchesFunctionsSourcesAndObjects(string lines, int status)
    {
        (Outcome outcome, JsonNode result) = Suppressing(lines, LeakTests.Program, "lose_one");
        Assert.That((outcome.Status, (int)result["suppressed"]!), Is.EqualTo((status, 1 - status)), outcome.Errors);
        Assert.That(outcome.Errors.Contains("lose_block"), Is.EqualTo(status == 1));
    }

    [Test]
    public void WhatOnlyASuppressedLeakReachesIsLeftOutToo()
    {
        (Outcome outcome, _) = Suppressing("leak:make_ring", LeakTests.Program, "drop_a_ring_and_a_list");
        Assert.That(outcome.Errors, Does.Contain("lost in all: 720000 bytes"));
    }

    [Test]
    public void AMismatchCanBeSuppressed() =>
        Assert.That(
            Suppressing("mismatch:object_by_free", MismatchTests.Program, "object_by_free").Outcome,
            Is.EqualTo(new Outcome(0, "", "mallocshim: suppressed 1 report.\n")));

    [Test]
    public void ASuppressedMistakeThatKillsIsNoRiddle() =>
        Assert.That(
            Suppressing("use-after-free:write_block", Corruptions.InC, "write-after-free").Outcome.Errors,
            Does.Contain("a suppressed use after free may still end process").And.Not.Contain("accessed at"));

    [TestCase("leak:a\nlose_block", ":2: 'lose_block' does not start with a kind")]
    [TestCase("\n\nlaek:a", ":3: 'laek:a' does not start with a kind")]
    [TestCase("{\n  Memcheck:Leak", ":1: '{' does not start with a kind")]
    [TestCase("leak:", ":1: 'leak:' needs a pattern")]
    [TestCase("\u001b[2J", ":1: '?[2J'")]
    public void ABadLineIsNamedAndNothingRuns(string lines, string message)
    {
        Outcome outcome =
            Tool.With("debug", "--suppressions", Scratch.NewFile("known", lines), "--", "echo", "ran").Run();
        Assert.That(outcome.ErrorLines, Has.Length.EqualTo(1).And.All.Contains("known" + message));
        Assert.That((outcome.Status, outcome.Output), Is.EqualTo((2, "")));
    }

    [TestCase("--suppressions", "/no/such", "there is no such file")]
    [TestCase("--json", "/no/such/file", "there is no folder")]
    public void ABadPathIsNamedAndNothingRuns(string option, string path, string message)
    {
        Outcome outcome = Tool.With("debug", option, path, "--", "echo", "ran").Run();
        Assert.That((outcome.Status, outcome.Output, outcome.Errors.Contains(message)), Is.EqualTo((2, "", true)));
    }

    [Test]
    public void TheJsonDoesNotOverwriteTheSuppressions()
    {
        string path = Scratch.NewFile("known", "leak:a\n");
        Outcome outcome = Tool.With("debug", "--suppressions", path, "--json", path, "--", "true").Run();
        Assert.That((outcome.Status, File.ReadAllText(path)), Is.EqualTo((2, "leak:a\n")));
    }

    [Test]
    public void TheJsonHasTheReportOfAProgramThatWasKilled()
    {
        (_, JsonNode result) = Debugged.Run("--", Corruptions.InC, "write-after-free");
        JsonNode report = result.Reports().Single();
        Assert.That($"{result["version"]} {result["status"]} {report["kind"]}", Is.EqualTo("1 139 use-after-free"));
        Assert.That(
            report["stacks"]!.AsArray().Select(stack => $"{stack!["event"]} {stack["frames"]![0]!["function"]}"),
            Is.EqualTo(["accessed write_block", "allocated allocate_block", "freed free_block"]));
    }

    private static (Outcome Outcome, JsonNode Result) Suppressing(string lines, params string[] command) =>
        Debugged.Run(["--leaks", "--suppressions", Scratch.NewFile("known", lines), "--", .. command]);
}
