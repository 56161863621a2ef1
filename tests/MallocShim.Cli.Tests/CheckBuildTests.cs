using System.Text.Json.Nodes;
using static MallocShim.Cli.Tests.Checked;

namespace MallocShim.Cli.Tests;

/// <summary>A solution is built as its course builds it, and is not blamed for another way of building.</summary>
internal sealed class CheckBuildTests
{
    [Test]
    public void AClassicSolutionMayUseArithmetic()
    {
        Assume.That(Runs32Bits);
        JsonNode report = Check("arithmetic.c", "", "--json").Succeed().Json();
        Assert.That(((int)report["bits"]!, report.Items("warnings").Length), Is.EqualTo((32, 0)));
    }

    [Test]
    public void AFunctionWhoseHeaderIsForgottenStillWorks()
    {
        string source = Scratch.NewFile("a.c", $$"""
            #define mymalloc right_malloc
            #include "{{Source("array.c")}}"
            #undef mymalloc
            void *mymalloc(size_t size) { return pow(size, 1) == size ? right_malloc(size, "", 0) : 0; }
            """);
        Assert.That(Tool.With("check", source).Run().Status, Is.Zero);
    }

    [Test]
    public void CodeFor32BitsThatDoesNotLinkIsNotBlamedForFailingWith64()
    {
        Assume.That(Runs32Bits);
        string source = Scratch.NewFile("mm.c", $$"""
            #define NEEDS_32_BITS
            #define mm_init right_init
            #include "{{Source("lab.c")}}"
            #undef mm_init
            team_t team;
            int mm_init(void) { return getppid() ? right_init() : -1; }
            """);
        Outcome outcome = Tool.With("check", source).Run();
        Assert.That((outcome.Status, outcome.Output), Is.EqualTo((2, "")));
        Assert.That(outcome.Errors, Does.Contain("getppid").And.Contain("--bits 64"));
    }

    [TestCase("CFLAGS = -O2\n", 32, 64)]
    [TestCase("#CFLAGS = -O2 -m32\nCFLAGS = -O2 -m64\n", 64, 32)]
    public void AFaultAtBothWordSizesIsShownAtTheMakefilesAndTheOtherIsOffered(string makefile, int bits, int other)
    {
        Assume.That(Runs32Bits);
        Command check = Tool.With("check", "--json", "mm.c").With("CFLAGS", "-DFAULT=OVERLAP");
        File.WriteAllText(Path.Combine(check.Folder!, "mm.c"), $"#include \"{Source("lab.c")}\"\nteam_t team;\n");
        File.WriteAllText(Path.Combine(check.Folder!, "Makefile"), makefile);
        JsonNode report = check.Run().Json();
        Assert.That((int)report["bits"]!, Is.EqualTo(bits));
        Assert.That(report.Items("warnings").Single().ToString(), Does.Contain($"--bits {other}"));
    }
}
