using System.Text;
using MallocShim.Cli.Debugging;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Tests;

/// <summary>Reports from production, and their names afterwards.</summary>
internal sealed class SymbolizeTests
{
    private const string ThreeStacks = "accessed: read_block, allocated: allocate_block, freed: free_block";

    [TestCase(1, "read-after-free", ThreeStacks)]
    [TestCase(1, "overflow", "accessed: write_past_padding, allocated: allocate_block")]
    [TestCase(1, "slack-at-exit", "allocated: allocate_block")]
    [TestCase(1, "double-free", "freed again: free_again, allocated: allocate_block, freed: free_block")]
    [TestCase(100, "rare-read", ThreeStacks)]
    public void ASampledBugIsNamedAfterwards(int oneIn, string bug, string stacks)
    {
        Outcome outcome = Corruptions.Sampled(Corruptions.InC, oneIn, bug).Run();
        Assert.That(outcome.Status, Is.Not.Zero);
        Assert.That(Corruptions.Stacks(Symbolize(outcome.Errors).Output), Is.EqualTo(stacks));
    }

    [Test]
    public void ACorrectProgramIsLeftInPeace([Values(1, 100)] int oneIn) =>
        Assert.That(
            Corruptions.Sampled(Corruptions.InC, oneIn, "none").Run(), Is.EqualTo(new Outcome(0, "done\n", "")));

    [Test]
    public void AJournalKeepsItsPrefixesAndItsOtherLines()
    {
        const string Prefix = "Mar 03 10:00:01 host shop[17]: ";
        string[] lines = ["order #1 of 2+0x", .. Report(Corruptions.InC).TrimEnd().Split('\n'), "Stopped."];
        string journal = Scratch.NewFile("journal", string.Concat(lines.Select(line => $"{Prefix}{line}\n")));
        Outcome outcome = Tool.With("symbolize", journal).Succeed();
        Assert.That(Corruptions.Stacks(outcome.Output), Is.EqualTo(ThreeStacks));
        Assert.That(outcome.OutputLines, Is.All.StartsWith(Prefix));
        Assert.That(
            outcome.OutputLines.Select(line => line[Prefix.Length..]).Where(IsNoFrame),
            Is.EqualTo(lines.Where(IsNoFrame)));

        static bool IsNoFrame(string line) => !line.StartsWith("    #", StringComparison.Ordinal);
    }

    [Test]
    public void OtherBytesPassUnchanged()
    {
        byte[] log = [0xff, 0, 27, .. "\r\n#0 /no/such+0x10\r\n"u8, .. new byte[3 << 20], .. "\nno end"u8];
        Assert.That(Filter(log).SequenceEqual(log));
    }

    [Test]
    public void DamagedReportsKeepTheirLines()
    {
        byte[] report = Encoding.UTF8.GetBytes(Report(Corruptions.InC));
        var random = new Random(1);
        byte[] log = [.. Enumerable.Range(0, 200).SelectMany(_ => Tool.Mutated(report, random))];
        string path = Scratch.NewPath("log");
        File.WriteAllBytes(path, log);
        Assert.That(
            Tool.With("symbolize", path).Succeed().Output.Count(each => each == '\n'),
            Is.AtLeast(log.Count(each => each == '\n')));
    }

    [Test]
    public void AFileWithoutABuildIdIsTrusted() =>
        Assert.That(
            Corruptions.Stacks(
                Symbolize(Report(CCompiler.Build("programs/corruptions.c", "-g", "-pthread", "-Wl,--build-id=none")))
                    .Output),
            Is.EqualTo(ThreeStacks));

    [Test]
    public void AFileThatWasRedeployedIsKnownByItsBuildId()
    {
        string report = Report(Corruptions.InC).Replace($"{Corruptions.InC}+", $"{Corruptions.InC} (deleted)+");
        Assert.That(report, Does.Contain("(deleted)"));
        Assert.That(Corruptions.Stacks(Symbolize(report).Output), Is.EqualTo(ThreeStacks));
    }

    [Test]
    public void AChangedFileGivesNoNamesButACopyInTheSysrootDoes()
    {
        string program = Scratch.NewPath("a shop+0x1"), sysroot = Scratch.NewFolder();
        File.Copy(Corruptions.InC, program);
        string report = Report(program);
        Directory.CreateDirectory(sysroot + Path.GetDirectoryName(program));
        File.Move(program, sysroot + program);
        File.Copy(Corruptions.InCpp, program);

        Outcome without = Symbolize(report);
        Assert.That(without.ErrorLines, Has.Length.EqualTo(1).And.All.Contains("has changed"));
        Assert.That(Corruptions.Stacks(without.Output), Is.Empty);
        Assert.That(
            Corruptions.Stacks(Symbolize(without.Output, "--sysroot", sysroot).Output), Is.EqualTo(ThreeStacks));
    }

    [TestCase("no such file", "symbolize", "missing")]
    [TestCase("is a folder", "symbolize", ".")]
    [TestCase("--sysroot takes a folder", "symbolize", "--sysroot", "missing")]
    [TestCase("--sysroot takes a folder", "debug", "--sysroot", "missing", "--", "true")]
    [TestCase("needs a command", "debug")]
    public void BadInputGetsOneLine(string cause, params string[] arguments)
    {
        Outcome outcome = Tool.With(arguments).Run();
        Assert.That(outcome.ErrorLines, Has.Length.EqualTo(1).And.All.Contains(cause));
        Assert.That((outcome.Status, outcome.Output), Is.EqualTo((2, "")));
    }

    private static string Report(string program) => Corruptions.Sampled(program, 1, "read-after-free").Run().Errors;

    private static Outcome Symbolize(string log, params string[] options) =>
        (Tool.With(["symbolize", .. options]) with { Input = log }).Succeed();

    private static byte[] Filter(byte[] log)
    {
        using var output = new MemoryStream();
        LogFilter.Copy(new MemoryStream(log), output, new FrameNames(new SymbolSearch()));
        return output.ToArray();
    }
}
