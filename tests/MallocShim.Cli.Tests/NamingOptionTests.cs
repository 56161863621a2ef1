namespace MallocShim.Cli.Tests;

/// <summary>The options that steer names, through the built command.</summary>
internal sealed class NamingOptionTests
{
    [Test]
    public void IgnoreChargesAFunctionsMemoryToItsCaller()
    {
        var run = Profiled.By(Profiled.Scenario("exits", 1, "--rate", "1", "--ignore", "^hold_"));
        Assert.That(run.Outcome.Errors, Does.Contain("run_holder").And.Not.Contain("hold_"));
        Assert.That(
            (TopFunction(run.Path), TopFunction(run.Path, "--ignore", "^hold_")),
            Is.EqualTo(("hold_zeroed", "run_holder")));
    }

    [TestCase("{root}/{ran}")]
    [TestCase("{profile}/app")]
    public void AProgramThatMovedIsFoundUnderTheSysrootOrBesideTheProfile(string place)
    {
        (string program, string root) = (Scratch.NewPath("app"), Scratch.NewFolder());
        File.Copy(Profiled.Holders, program);
        var run = Profiled.By(
            Tool.With("profile", "--rate", "1", "-o", "p", "--", program, "exits").With("SCALE", "1"));
        File.Move(program, $"{program}.away");
        Assert.That(TopFunction(run.Path, "--sysroot", root), Does.StartWith("app+0x"));

        string copy = place.Replace("{root}", root).Replace("{ran}", program)
            .Replace("{profile}", Path.GetDirectoryName(run.Path));
        Directory.CreateDirectory(Path.GetDirectoryName(copy)!);
        File.Move($"{program}.away", copy);
        Assert.That(TopFunction(run.Path, "--sysroot", root), Is.EqualTo("hold_zeroed"));
    }

    private static string TopFunction(string profile, params string[] options) =>
        (string)Tool.With(["report", "--json", .. options, profile]).Succeed()
            .Json()["live"]!["sites"]![0]!["frames"]![0]!["function"]!;
}
