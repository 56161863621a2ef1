namespace MallocShim.Library.Tests;

/// <summary>What Valgrind and AddressSanitizer see of the ordinary <c>libmymalloc</c>.</summary>
[TestFixture("first-fit")]
[TestFixture("nolock")]
[TestFixture("best-fit")]
[TestFixture("fast")]
[TestFixture("buffer")]
[TestFixture("arena")]
internal sealed class CheckerTests(string source)
{
    [TestCase("overflow", "Invalid write of size 1")]
    [TestCase("use_after_free", "40 bytes inside a block of size 100 free'd")]
    [TestCase("leak", "definitely lost")]
    public void ValgrindFindsTheBug(string scenario, string report) =>
        Assert.That(UnderValgrind(scenario).Run().Errors, Does.Contain(report));

    [Test]
    public void TheSanitizerFindsTheBug([Values("overflow", "use_after_free")] string scenario) =>
        Assert.That(
            Program(scenario, "-fsanitize=address").Run().Errors,
            Does.Contain("ERROR: AddressSanitizer").And.Contain($" in {scenario} "));

    [Test]
    public void CorrectWorkGetsNoReportAndTheSamePlaces()
    {
        Outcome plain = Program("correct").Succeed();
        Assert.That(Program("correct", "-fsanitize=address").Run(), Is.EqualTo(plain));
        Assert.That(UnderValgrind("correct").Run(), Is.EqualTo(plain));
    }

    private Command Program(string scenario, params string[] flags) =>
        Scenarios.Build("planted_bugs.c", scenario, ["-g", .. flags, .. CCompiler.LinkWith("mymalloc")])
            .With("SOURCE", source);

    private Command UnderValgrind(string scenario)
    {
        Prerequisite.Require("valgrind");
        Command program = Program(scenario);
        string[] arguments = ["-q", "--leak-check=full", program.Program, scenario];
        return program with { Program = "valgrind", Arguments = arguments };
    }
}
