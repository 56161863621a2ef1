using System.Text.Json.Nodes;

namespace MallocShim.Library.Tests;

/// <summary>The <c>MALLOCSHIM_</c> environment variables.</summary>
[Category(Scenarios.Category)]
internal sealed class OptionTests
{
    private const string KnownCalls = "make_known_calls_and_close_standard_error";

    private static IEnumerable<string> WithoutHugePages => Scenarios.In("no_huge_pages.c");

    [TestCase("POLICY", "", "print_the_policy", "best-fit")]
    [TestCase("POLICY", "best-fit", "print_the_policy", "best-fit")]
    [TestCase("POLICY", "First_Fit", "print_the_policy", "first-fit")]
    [TestCase("LIMIT", "32M", "print_the_mebibytes_available", "32")]
    [TestCase("LIMIT", "32m", "print_the_mebibytes_available", "32")]
    [TestCase("LIMIT", "32MB", "print_the_mebibytes_available", "32")]
    [TestCase("LIMIT", " 32 MiB", "print_the_mebibytes_available", "32")]
    [TestCase("LIMIT", "33554432", "print_the_mebibytes_available", "32")]
    [TestCase("LIMIT", "32768k", "print_the_mebibytes_available", "32")]
    [TestCase("LIMIT", "0.03125GiB", "print_the_mebibytes_available", "32")]
    [TestCase("LIMIT", "off", "print_the_mebibytes_available", "100")]
    [TestCase("MMAP_THRESHOLD", "", "print_the_mapped_blocks", "2")]
    [TestCase("MMAP_THRESHOLD", "256K", "print_the_mapped_blocks", "3")]
    [TestCase("MMAP_THRESHOLD", "10M", "print_the_mapped_blocks", "1")]
    [TestCase("MMAP_THRESHOLD", "OFF", "print_the_mapped_blocks", "0")]
    [TestCase("HUGE_PAGES", "off", "print_whether_huge_pages_were_asked_for", "no")]
    [TestCase("STATS", "0", "print_the_policy", "best-fit")]
    public void AnOptionTakesEffect(string name, string value, string scenario, string output) =>
        Assert.That(
            Probe(scenario).With($"MALLOCSHIM_{name}", value).Run(), Is.EqualTo(new Outcome(0, output + "\n", "")));

    [Test]
    public void ALargeHeapAsksForHugePages()
    {
        if (!Directory.Exists("/sys/kernel/mm/transparent_hugepage") || Environment.SystemPageSize != 4096)
            Prerequisite.ReportMissing("the kernel has no huge pages of 2 MiB");
        Assert.That(Probe("print_whether_huge_pages_were_asked_for").Succeed().Output, Is.EqualTo("yes\n"));
    }

    [Test]
    public void HugePagesThatAreOffAreRefused(
        [ValueSource(nameof(WithoutHugePages))] string scenario,
        [Values("fast", "best-fit")] string policy,
        [Values("auto", "mmap")] string source) =>
        Scenarios.Build("no_huge_pages.c", scenario, [.. Preload.Flags, .. CCompiler.LinkWith("mallocshim")])
            .With("MALLOCSHIM_HUGE_PAGES", "off").With("MALLOCSHIM_POLICY", policy).With("MALLOCSHIM_SOURCE", source)
            .AssertPasses();

    [TestCase("POLICY", "quickest", "first-fit")]
    [TestCase("POLICY", "a\nb", "first-fit")]
    [TestCase("LIMIT", "lots", "256M")]
    [TestCase("LIMIT", "-5M", "256M")]
    [TestCase("LIMIT", "1.5", "256M")]
    [TestCase("LIMIT", "5X", "256M")]
    [TestCase("LIMIT", "99999999999999999999T", "256M")]
    [TestCase("HUGE_PAGES", "maybe", "on|off")]
    [TestCase("SOURCE", "brk", "auto|sbrk|mmap")]
    [TestCase("HAND_OUT", "middle", "front|tail")]
    [TestCase("SPLIT_THRESHOLD", "-1", "32")]
    [TestCase("SLACK", "wide", "16")]
    [TestCase("COURSE_POLICY", "fast", "lifo-fit|good-fit")]
    [TestCase("POLCY", "first-fit", "POLICY|STATS")]
    public void ABadOptionGetsOneWarningAndTheDefault(string name, string value, string choices)
    {
        Outcome outcome = Probe("print_the_policy").With($"MALLOCSHIM_{name}", value).Succeed();
        Assert.That(
            outcome.ErrorLines,
            Has.Length.EqualTo(1).And.All.Contains($"MALLOCSHIM_{name}=").And.All.Contains(choices));
        Assert.That(outcome.Output, Is.EqualTo("best-fit\n"));
    }

    [Test]
    public void ASetUidProgramIgnoresTheOptions()
    {
        if (!Environment.IsPrivilegedProcess)
            Prerequisite.ReportMissing("only root can make a set-uid program");

        string program = Scratch.NewPath("set-uid");
        File.Copy(
            CCompiler.Build(
                "programs/libc_options.c", [.. Preload.Flags, "-static", .. CCompiler.LinkWith("mallocshim")]),
            program);
        Command command = new Command(program, "print_the_policy").With("MALLOCSHIM_POLICY", "first-fit");
        Assert.That(command.Succeed().Output, Is.EqualTo("first-fit\n"));

        new Command("chown", "nobody", program).Succeed();
        new Command("chmod", "u+s", program).Succeed();
        if (new Command("findmnt", "-no", "OPTIONS", "-T", program).Succeed().Output.Contains("nosuid"))
            Prerequisite.ReportMissing("the scratch folder is mounted nosuid");
        Assert.That(command.With("MALLOCSHIM_STATS", "1").Run(), Is.EqualTo(new Outcome(0, "best-fit\n", "")));
    }

    [Test]
    public void TheReportOutlivesStandardError(
        [ValueSource(typeof(Preload), nameof(Preload.Policies))] string policy) =>
        Assert.That(
            Probe(KnownCalls).Under(policy).With("MALLOCSHIM_STATS", "1").Succeed().Errors,
            Does.Match($"policy +{policy}\n")
                .And.Contain("3 malloc, 1 calloc, 1 aligned, 1 realloc, 2 free, 1 failed")
                .And.Match("peak live bytes +7000 ")
                .And.Match(@"at the peak +fragmentation 0\.\d{3} .*\n +at exit +fragmentation 0\.\d{3} "));

    [Test]
    public void TheReportNeverGoesIntoAFileOfThePrograms()
    {
        Outcome outcome = Probe("reuse_every_descriptor").With("MALLOCSHIM_STATS", "1").Succeed();
        Assert.That(
            (outcome.Output, outcome.Errors.Contains("peak heap", StringComparison.Ordinal)), Is.EqualTo(("", true)));
    }

    [Test]
    public void TheJsonReportGoesWhereTheProgramStarted()
    {
        string folder = Scratch.NewFolder();
        (Probe(KnownCalls) with { Folder = folder }).With("MALLOCSHIM_STATS", "100%% Run-%p.json").AssertPasses();

        string file = Directory.GetFiles(folder).Single();
        JsonNode report = JsonNode.Parse(File.ReadAllText(file))!;
        JsonNode peak = report["at_peak"]!;
        Assert.Multiple(() =>
        {
            Assert.That(Path.GetFileName(file), Is.EqualTo($"100% Run-{report["pid"]}.json"));
            Assert.That((int)report["version"]!, Is.EqualTo(1));
            Assert.That((int)report["calls"]!["malloc"]!, Is.EqualTo(3));
            Assert.That(((int)report["peak_live_bytes"]!, (int)report["exit_live_bytes"]!), Is.EqualTo((7000, 2100)));
            Assert.That(
                (double)peak["free_share"]!,
                Is.EqualTo((double)peak["free_bytes"]! / (double)peak["heap_bytes"]!).Within(1e-6));
        });
    }

    [TestCase("/no/such/folder/report.json", "No such file or directory")]
    [TestCase("/dev/full", "No space left on device")]
    public void AReportThatCannotBeSavedIsPrinted(string path, string cause) =>
        Assert.That(
            Probe("print_the_policy").With("MALLOCSHIM_STATS", path).Succeed().Errors,
            Does.StartWith($"mallocshim: cannot write the report to {path}: {cause}\n").And.Contain("peak heap"));

    private static Command Probe(string scenario) =>
        Scenarios.Build("libc_options.c", scenario, Preload.Flags).Preloaded();
}
